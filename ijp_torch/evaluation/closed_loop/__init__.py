"""Closed-loop episodes: the planner drives, and the traffic is replayed or reacts."""
