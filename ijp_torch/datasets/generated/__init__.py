"""Seeded interactive scenarios, one kind a file."""
