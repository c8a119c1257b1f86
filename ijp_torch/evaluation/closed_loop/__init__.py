"""The one closed-loop runner, and the episodes of recorded and generated traffic. Those of suites are in `suite`."""
