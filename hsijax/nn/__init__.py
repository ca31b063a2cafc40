"""Flax networks and their losses. No loops, no files."""
