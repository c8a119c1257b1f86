# Training through qpth on a GPU. Without one, add `--trainer.accelerator cpu`.
config_version: 3
trainer:
  default_root_dir: runs/qpth
  accelerator: cuda
  devices: 1
  max_steps: 900
  val_check_interval: 150
  check_val_every_n_epoch: null
model:
  pretrain_steps: 600
  planner:
    differentiate: last  # qpth keeps dense factorisations for every round that it differentiates
    solver:
      backend: qpth
      memory_limit_gb: 8
data:
  path: generated
  batch_size: 8
