# What all stages of the comparison share. train/arms.sh adds the data's path, the seed and the folder.
config_version: 2
trainer:
  accelerator: cpu
  max_steps: 400
  val_check_interval: 400
  check_val_every_n_epoch: null
  num_sanity_val_steps: 0
model:
  planner: {formulation: guided}
  predictor:
    class_path: ijp_torch.AgentFormer
    init_args: {ego_conditioning: true}
  losses: {imitation: 3.0, safety: 3.0, class_choice: 0.3, progress: 1.0}
  learning_rate: 1e-3
data:
  extra_scenarios: 330
  counterfactual_scenarios: 330
  val_windows: 384
