"""Eclipse SUMO: its road networks as lanes, and its simulation as a child process."""
