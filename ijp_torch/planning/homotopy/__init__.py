"""Steps 3 and 5 of a plan: one seed for each homotopy class, and the choice among the optimised classes."""
