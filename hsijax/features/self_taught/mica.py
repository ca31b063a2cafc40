"""MICA: banks of filters of several sizes, learned by independent component analysis."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from hsijax.features.self_taught.pretrained import Pretrained
from hsijax.nn.ica import filters
from hsijax.ops import convolve, moments
from hsijax.shapes import Image
from hsijax.stage import Halo, State, Tile, register


@register("mica")
class MICA(Pretrained):
    """Responses ``x`` of pretrained ICA filters, as ``1 - exp(-|x| / the scene's mean |x|)``."""

    methods: ClassVar[tuple[str, ...]] = ("mica",)

    weights: tuple[str, ...] = ("mica-mnf",)  #: shipped names or folders, whose features are joined

    def channels(self, stages: list[State]) -> int:
        return stages[0]["constants"]["whitening"].shape[2]

    def fit_network(self, key: Array, stages: list[State], x: Image, tile: Tile) -> State:
        def bank(key: Array, variables: State) -> Array:
            kernel = filters(variables)
            kernel = jax.random.normal(key, kernel.shape) if self.untrained else kernel
            scale = moments.mean(_magnitudes(kernel, x), tile.valid)
            return kernel / jnp.where(scale > 0, scale, 1)

        return list(map(bank, jax.random.split(key, len(stages)), stages))

    def extract(self, network: State, x: Image) -> Image:
        return jnp.concatenate(
            [1 - jnp.exp(-_magnitudes(kernel, x)) for kernel in network], axis=-1
        )

    def halo(self, state: State) -> Halo:
        return Halo(max(len(kernel) // 2 for one in state for kernel in one["network"]))


def _magnitudes(kernel: Array, x: Image) -> Image:
    margin = (len(kernel) - 1) // 2, len(kernel) // 2
    mirrored = jnp.pad(x, (margin, margin, (0, 0)), mode="symmetric")
    return jnp.abs(convolve(mirrored[None], kernel, "valid")[0])
