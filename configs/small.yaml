# Generated scenes and a small AgentFormer: about two minutes on two CPU cores.
config_version: 3
trainer:
  default_root_dir: runs/small
  max_steps: 400
  val_check_interval: 100
  check_val_every_n_epoch: null
model:
  predictor:
    class_path: ijp_torch.AgentFormer
    init_args:
      width: 32
      encoder_layers: 1
  pretrain_steps: 300
data:
  path: generated
  val_windows: 128
