# An overlap with a prediction costs a third as much. For `tpp`, which has no use for eta_o.
model:
  planner:
    risk_penalty: 100.0
