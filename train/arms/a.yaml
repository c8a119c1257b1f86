# Arm A, the paper's way: the prediction loss alone, and the hand-tuned planner.
model:
  losses: {imitation: 0, safety: 0, class_choice: 0}
  planner: {learn_weights: false}
