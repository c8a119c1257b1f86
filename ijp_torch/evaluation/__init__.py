"""Measures of predictors and planners."""

METRICS_VERSION = 1
"""The format of `metrics.json`."""
