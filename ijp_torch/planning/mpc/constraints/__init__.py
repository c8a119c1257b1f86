"""The soft constraints of the joint problem, one a file. `mpc/terms.py` registers them."""
