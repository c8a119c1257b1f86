"""The terms of the joint cost, one a file. `mpc/build.py` registers them."""
