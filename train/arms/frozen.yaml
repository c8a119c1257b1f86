# The planning losses reach the planner and the heads that give the drivers and the tail, but not the predictor.
model:
  freeze_predictor: true
  train_heads: true
