"""Benchmark scenes. Importing ``hsijax.datasets.tfds_builders`` offers them to TFDS too."""

from hsijax.datasets.catalogue import CATALOGUE, Entry, entry_of, find
from hsijax.datasets.scenes import Dataset, indian_pines, load

__all__ = ["CATALOGUE", "Dataset", "Entry", "entry_of", "find", "indian_pines", "load"]
