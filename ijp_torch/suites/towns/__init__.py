"""Trips in real places, among SUMO's own traffic."""
