"""Stages that only rescale."""

from dataclasses import dataclass

from jax import Array

from hsijax.ops import moments
from hsijax.stage import Feature, Image, State, Tile, register


@register("standardize")
@dataclass(frozen=True, kw_only=True)
class Standardize(Feature):
    """Each band to zero mean and unit variance."""

    def fit(self, key: Array, image: Image, tile: Tile) -> State:
        centre, deviation = moments.mean_and_deviation(image, tile.valid)
        return {"centre": centre, "gain": 1 / deviation}

    def apply(self, state: State, image: Image, tile: Tile) -> Image:
        return (image - state["centre"]) * state["gain"]
