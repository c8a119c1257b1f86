# The predictor that all arms start from.
trainer:
  max_steps: 1800
  val_check_interval: 600
model:
  pretrain_steps: 1800
  learning_rate: 2e-3
  planner: {learn_weights: false}
