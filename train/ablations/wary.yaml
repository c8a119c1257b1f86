# A longer time gap, and gentler acceleration. For `idm`, which weighs no costs.
model:
  planner:
    reference: {time_gap: 1.5, acceleration: 1.1}
