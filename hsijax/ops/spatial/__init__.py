"""Kernels that let neighbouring pixels agree."""
