"""Stages that only rescale."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from hsijax.features.spectral import Spectral
from hsijax.ops import moments
from hsijax.shapes import Image
from hsijax.stage import State, Tile, register


@register("standardize")
class Standardize(Spectral):
    """Each band to zero mean and unit variance."""

    keeps_bands: ClassVar[bool] = True

    def fit(self, key: Array, image: Image, tile: Tile) -> State:
        centre, deviation = moments.mean_and_deviation(image, tile.valid)
        return {"centre": centre, "gain": 1 / deviation}

    def apply(self, state: State, image: Image, tile: Tile) -> Image:
        return (image - state["centre"]) * state["gain"]


@register("min_max")
class MinMax(Spectral):
    """Each band to the range 0 to 1."""

    keeps_bands: ClassVar[bool] = True

    def fit(self, key: Array, image: Image, tile: Tile) -> State:
        low = jnp.min(image, axis=(0, 1), where=tile.valid[..., None], initial=jnp.inf)
        high = jnp.max(image, axis=(0, 1), where=tile.valid[..., None], initial=-jnp.inf)
        return {"low": low, "gain": 1 / jnp.where(high > low, high - low, jnp.inf)}

    def apply(self, state: State, image: Image, tile: Tile) -> Image:
        return (image - state["low"]) * state["gain"]


@register("l2")
class UnitLength(Spectral):
    """Each pixel to unit length, which removes its brightness and keeps its shape."""

    keeps_bands: ClassVar[bool] = True

    def apply(self, state: State, image: Image, tile: Tile) -> Image:
        return unit_length(image)


def unit_length(values: Array) -> Array:
    length = jnp.linalg.norm(values, axis=-1, keepdims=True)
    return values / jnp.where(length > 0, length, 1)
