# A control: arm A, with more weight on the errors of those near the ego. `train/arms.sh tune` chose the weight.
model:
  losses: {imitation: 0, safety: 0, class_choice: 0, near_ego: 10.0}
  planner: {learn_weights: false}
