# A learned planner without its second reference, for `--planner ijp@FILE`.
config_version: 2
model:
  planner: {learn_forecast: false}
