"""Other people's simulators: thin adapters onto `Driver` and onto the closed loop."""
