# What the arms share: their batches, their number of updates and their rates.
trainer:
  max_steps: 200
  val_check_interval: 200
model:
  predictor: {init_args: {ego_adapter: true}}
  learning_rate: 2e-4
  head_learning_rate: 5e-3
  planner_learning_rate: 3e-2
data:
  candidates: 3
  imitate_extras: false
  rollouts: {source: interaction, episodes: 9, every: 100, share: 0.25}
