# One homotopy class in place of six.
model:
  planner:
    classes: 1
