"""Evaluating planners on a suite."""
