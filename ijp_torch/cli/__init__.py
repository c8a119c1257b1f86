"""The `ijp` command line."""
