"""Cubes of every format, as a ``Scene``."""
