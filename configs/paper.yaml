# The planner as the paper describes it; docs/paper.md explains each key that differs from the default.
# Train with `ijp fit --config`, or evaluate with `--planner ijp@configs/paper.yaml`.
config_version: 3
trainer:
  default_root_dir: runs/paper
  max_steps: 900
  val_check_interval: 150
  check_val_every_n_epoch: null
model:
  pretrain_steps: 900  # the paper trains the predictor alone, and tunes the planner by hand
  planner:
    formulation: guided
    choice: cheapest
    learn_weights: false
    turning_speed: null
    weights: {ego_across: 1.0, ego_yaw_rate_change: 0.5}
    yielding:
      parked: 1.0
      ahead: 1.0
      priority: 1.0
      pedestrian: 1.0
      follower: 1.0
      follower_braking: null
      speed_up: null
      relative_effort: false
    safety: {headway: false, agent_swerve: 100.0}
    reference: {lane_guides: false}
data:
  path: generated
