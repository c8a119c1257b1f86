"""Evaluating planners on the `interaction` suite."""
