"""The costs and constraints of the guided problem. `guided/problem.py` registers them."""
