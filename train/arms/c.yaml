# Arm C: end to end. The planning losses reach the predictor.
model:
  freeze_predictor: false
