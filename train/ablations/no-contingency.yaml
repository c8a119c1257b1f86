# The plan needs no fallback for a driver who does not yield.
model:
  planner:
    contingency: {enabled: false}
