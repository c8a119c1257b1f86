# Others' discomfort counts a tenth as much as by default.
model:
  planner:
    weights: {eta_o: 0.15}
