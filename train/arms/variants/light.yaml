# The default loss weights, which give the planning losses a third of the say.
model:
  losses: {imitation: 1.0, safety: 1.0, class_choice: 0.1, progress: 0.0}
