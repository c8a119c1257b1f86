"""Planners to compare with. They get the same route, limits and predictor as the joint planner."""
