# Recorded traffic, with the planner at the paper's size. data/README.md says how to get the files;
# `--data.path FOLDER` points elsewhere.
config_version: 2
trainer:
  default_root_dir: runs/ngsim
  max_steps: 900
  val_check_interval: 150
  check_val_every_n_epoch: null
model:
  predictor:
    class_path: ijp_torch.AgentFormer
  pretrain_steps: 600
data:
  path: data/ngsim
