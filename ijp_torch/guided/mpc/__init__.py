"""The guided problem, its QP, and the optimisers."""
