# On top of two-stage.yaml: an error also counts by how much it changes the ego's action.
model:
  losses: {control_aware: 1.0}
