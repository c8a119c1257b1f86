# The planner that checkpoints and configs of version 1 load with: IDM guides decide, and the joint problem smooths them.
# Evaluate it with `--planner ijp@configs/guided.yaml`.
config_version: 3
trainer:
  default_root_dir: runs/guided
model:
  planner:
    formulation: guided
data:
  path: generated
