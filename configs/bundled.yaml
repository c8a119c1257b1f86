# The pair `bundled`: the pre-trained predictor goes on end to end, mostly on its own drives among drivers who differ.
# It needs the extra `sim`, and NGSIM as data/README.md says; `--data.path FOLDER` points elsewhere.
config_version: 3
seed_everything: 100
trainer:
  default_root_dir: runs/bundled
  max_steps: 1000
  val_check_interval: 250
  check_val_every_n_epoch: null
  num_sanity_val_steps: 0
model:
  init_from: bundled-two-stage
  predictor:
    class_path: ijp_torch.AgentFormer
    init_args:
      past_stride: 4
      stride: 5
      decoder_layers: 0
      follows_lanes: true
      predicts_yielding: true
      ego_conditioning: true
      swerving_mode: true
      tail_seconds: 3
      ego_adapter: true
      predicts_drivers: true
  learning_rate: 3e-4
  head_learning_rate: 3e-3
  weight_decay: 0.02
  losses:
    tail: 0.1
    response: 1.0
    regret: 1.0
    delay: 0.2
    hindsight: 1.5
    imitation: 5.0
    safety: 0
    class_choice: 0
    class_temperature: 0.15
  window_clip: 10.0  # these losses have about ten times the gradient of the default ones
  gradient_norms_every: 0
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
data:
  path: data/ngsim
  extra_scenarios: 220
  suites:
    negotiation: 324
    towns: 40
    "negotiation:turn_across": 90
    "negotiation:cut_in": 120
    "negotiation:kerb": 90
  imitate_extras: false
  future_steps: 40
  val_windows: 256
  candidates: 2
  augmentation:
    mirrored_share: 0  # the side that a driver keeps to tells something of it
    noisy_share: 0.5
    parked_share: 0.25
    unlit_share: 0.5
    sparse_share: 0.3
    heading_noise: 0.08
    speed_noise: 0.5
  rollouts:
    source: [negotiation, negotiation, "negotiation:lane_drop_crawl", "negotiation:dead_end"]
    episodes: 24
    every: 250
    share: 0.5
pictures: 0
