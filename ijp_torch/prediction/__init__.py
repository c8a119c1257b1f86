"""Predictors: modules that map a Scene to a Prediction."""
