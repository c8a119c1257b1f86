"""Step 4 of a plan: the joint problem and its optimisers."""
