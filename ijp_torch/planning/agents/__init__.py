"""Step 2 of a plan: the role of each agent, who is planned jointly, and who is fixed."""
