"""What every other package builds on: errors, checks of settings, hashes and tensor dataclasses."""
