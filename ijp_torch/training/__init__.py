"""Lightning training of a predictor through the planner."""
