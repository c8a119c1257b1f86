"""Driver models."""
