"""Step 1 of a plan: the path, its speed limits and its stops."""
