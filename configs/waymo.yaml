# Waymo Open Motion, sized for GPUs. data/README.md says how to get the files.
config_version: 3
trainer:
  default_root_dir: runs/waymo
  max_steps: 120000
  val_check_interval: 5000
  check_val_every_n_epoch: null
  log_every_n_steps: 50
model:
  predictor:
    class_path: ijp_torch.AgentFormer
    init_args: {width: 128, encoder_layers: 3, decoder_layers: 2, ego_conditioning: true}
  pretrain_steps: 100000
  learning_rate: 5e-4
  planner_learning_rate: 1e-3
data:
  path: data/waymo/training
  val_path: data/waymo/validation
  batch_size: 32
  num_workers: 4
  windows_per_scenario: 4  # about 17 kB of cache each
  val_windows: 4096
