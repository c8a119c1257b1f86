"""Tasks, their drivers and their scripts. The adapters that they run on are in `simulators`."""
