# A shorter time gap, and harder acceleration. For `idm`, which weighs no costs.
model:
  planner:
    reference: {time_gap: 0.6, acceleration: 2.2}
