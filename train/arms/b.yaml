# Arm B: the planner learns behind arm A's finished predictor.
model:
  freeze_predictor: true
