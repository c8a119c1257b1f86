# The predictor that all arms start from.
trainer:
  max_steps: 1200
  val_check_interval: 1200
model:
  pretrain_steps: 1200
  learning_rate: 2e-3
  planner: {learn_weights: false}
