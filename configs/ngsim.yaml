# Recorded traffic, with the planner at the paper's size. data/README.md says how to get the files;
# `--data.path FOLDER` points elsewhere.
config_version: 3
trainer:
  default_root_dir: runs/ngsim
  max_steps: 900
  val_check_interval: 150
  check_val_every_n_epoch: null
model:
  predictor:
    class_path: ijp_torch.AgentFormer
    init_args: {past_stride: 4, stride: 5, decoder_layers: 0, follows_lanes: true, ego_adapter: true}
  pretrain_steps: 600
  head_learning_rate: 5e-3
  losses: {hindsight: 1.5, imitation: 5.0, safety: 0, class_choice: 0, class_temperature: 0.15}
  window_clip: 10.0  # these losses have about ten times the gradient of the default ones
  planner:
    learn_forecast: true
    differentiate: last
    ranges:
      speed: [0.98, 1.5]
      acceleration: [0.95, 1.35]
      time_gap: [0.6, 1.05]
      standstill_gap: [0.75, 1.05]
      log_ego_weights: 0.05
      log_agent_weights: 0.05
      forecast_weight: 20
data:
  path: data/ngsim
  candidates: 3
