# Inactive rows give a gradient too.
model:
  planner: {solver: {smoothing: 0.01}}
