# More weight on imitation and safety, beside the prediction loss.
model:
  losses: {imitation: 3.0, safety: 3.0, class_choice: 0.3}
