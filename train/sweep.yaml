# A wandb sweep over what moves end-to-end training. From the repository's root:
#   wandb sweep train/sweep.yaml
#   wandb agent ENTITY/PROJECT/SWEEP_ID
# A folder takes one run at a time, so agents that share a disk need different --trainer.default_root_dir.
project: ijp-torch
method: bayes
metric: {name: val/plan_ade, goal: minimize}
command: [ijp, fit, --config, configs/ngsim.yaml, "${args}"]
parameters:
  model.learning_rate: {distribution: log_uniform_values, min: 0.0003, max: 0.004}
  model.losses.imitation: {distribution: log_uniform_values, min: 0.5, max: 8.0}
  model.losses.hindsight: {distribution: log_uniform_values, min: 0.3, max: 5.0}
  model.planner.differentiate: {values: [unrolled, last]}
  model.planner.solver.smoothing: {values: [0.0, 0.01]}
