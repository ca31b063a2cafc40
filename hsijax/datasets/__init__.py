"""Benchmark scenes."""

from hsijax.datasets.indian_pines import indian_pines

__all__ = ["indian_pines"]
