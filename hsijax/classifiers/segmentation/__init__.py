"""Classifiers that label every pixel of a crop at once."""
