"""A user's own tasks, which need no simulator."""
