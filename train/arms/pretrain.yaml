# The predictor that all arms start from.
trainer:
  max_steps: 2400
  val_check_interval: 1200
model:
  pretrain_steps: 2400
  learning_rate: 3e-3
  planner: {learn_weights: false}
