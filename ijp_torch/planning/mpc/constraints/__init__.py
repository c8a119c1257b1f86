"""The soft constraints of the joint problem, one a file. `mpc/build.py` registers them."""
