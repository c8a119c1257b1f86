# The ego expects the same of a driver whatever that driver has done.
model:
  planner:
    asking: {updates_belief: false}
