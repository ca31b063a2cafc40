"""What a corpus gives: patches, and the cube that each is from."""

from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float, Int

from hsijax.manifests import Json

SPLITS = ("train", "validation")


class Batch(NamedTuple):
    """On the host, or on the devices."""

    patches: Float[np.ndarray | Array, "n rows cols channels"]
    cubes: Int[np.ndarray | Array, " n"]  # numbered among the corpus's own


def cubes_of(about: Json, split: str, patches: Int[np.ndarray, " n"]) -> Int[np.ndarray, " n"]:
    """A split holds its patches cube by cube. An earlier release's corpus lacks their counts."""
    counts = about.get("patches", {}).get(split, [])
    return np.searchsorted(np.cumsum(counts), patches, side="right").astype(np.int32)
