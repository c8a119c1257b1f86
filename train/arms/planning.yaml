# What arms B and C share: the planning losses, what the planner may learn, and the choice of checkpoint.
trainer:
  val_check_interval: 100
  callbacks:
    - class_path: ijp_torch.ClosedLoopEvaluation
      init_args: {source: interaction, episodes: 18}
model:
  losses: {hindsight: 1.5, imitation: 5.0, safety: 0, class_choice: 0, class_temperature: 0.15}
  planner:
    learn_forecast: true
    differentiate: last
    # Free towards a brisker style. Towards a slower one, the ego learns to wait where it should go.
    ranges:
      speed: [0.98, 1.5]
      acceleration: [0.95, 1.35]
      time_gap: [0.6, 1.05]
      standstill_gap: [0.75, 1.05]
      log_ego_weights: 0.05
      log_agent_weights: 0.05
      forecast_weight: 20
