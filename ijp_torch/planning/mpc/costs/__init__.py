"""The terms of the joint cost, one a file. `mpc/terms.py` registers them."""
