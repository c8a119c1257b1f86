"""Heads that set the planner's weights from a predictor's embedding."""
