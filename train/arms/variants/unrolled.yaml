# Exact gradients through all rounds.
model:
  planner: {differentiate: unrolled}
