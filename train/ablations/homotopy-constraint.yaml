# Each class is held to its mode vector by a constraint.
model:
  planner:
    safety: {homotopy: true}
