# Exact gradients through all rounds, and the default loss weights.
model:
  planner: {differentiate: unrolled}
