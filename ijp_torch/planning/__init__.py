"""The joint planner."""
