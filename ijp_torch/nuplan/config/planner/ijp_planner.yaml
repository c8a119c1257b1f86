ijp_planner:
  _target_: ijp_torch.nuplan.IJPPlanner
  _convert_: all
  checkpoint: bundled  # or a file; null for the kinematic predictor and the hand-tuned planner
  planner: ijp  # any name that `ijp evaluate --planner` takes, but `log`
  device: cpu
  allow_import: false
