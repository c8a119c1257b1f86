# Through the last round only.
model:
  planner: {differentiate: last}
