# Others' discomfort counts ten times as much as by default.
model:
  planner:
    weights: {eta_o: 15.0}
