# On top of two-stage.yaml: the predictor that all arms start from. Its error on `val` stops falling by 3,000 steps.
trainer:
  max_steps: 3500
  val_check_interval: 3500
model:
  init_from: null
  predictor: {init_args: {ego_adapter: false}}
  learning_rate: 3e-3
  head_learning_rate: null
data:
  candidates: 1
  augmentation: {mirrored_share: 0.5}
  rollouts: {episodes: 0}
