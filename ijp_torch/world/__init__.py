"""Recordings, maps, scenes, geometry and dynamics."""
