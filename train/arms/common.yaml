# What all stages of the comparison share. train/arms.sh adds the data's path, the seed and the folder.
config_version: 2
trainer:
  accelerator: cpu
  check_val_every_n_epoch: null
  num_sanity_val_steps: 0
model:
  predictor:
    class_path: ijp_torch.AgentFormer
    init_args:
      past_stride: 4
      stride: 5
      decoder_layers: 0
      follows_lanes: true
      predicts_yielding: true
      ego_conditioning: true
  gradient_norms_every: 0
data:
  extra_scenarios: 330
  simulated_scenarios: 324
  val_windows: 256
pictures: 0
