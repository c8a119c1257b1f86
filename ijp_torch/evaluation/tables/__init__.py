"""Joining stored evaluations into the table of a paper."""
