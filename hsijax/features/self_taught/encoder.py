"""The features of any weights that ``pretrain`` made: a user's own network, or a built-in one."""

from functools import reduce
from pathlib import Path
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from hsijax.errors import InputError
from hsijax.features.self_taught.inputs import apply_input
from hsijax.features.self_taught.mica import MICA
from hsijax.features.self_taught.pretrained import Pretrained
from hsijax.features.self_taught.smcae import StackedMCAE
from hsijax.nn.weights import OWN_NETWORK
from hsijax.ops.windows import by_windows, inward
from hsijax.parallel.programs import compiled
from hsijax.shapes import Image, Mask, checked
from hsijax.stage import Halo, Source, State, Tile, register

_WINDOW = 640  # pixels a side, which bounds the memory of `encode`


@register("encoder")
class Encoder(Pretrained):
    """The features of any pretrained weights. A network of your own needs none of its code."""

    methods: ClassVar[tuple[str, ...]] = (OWN_NETWORK, *StackedMCAE.methods, *MICA.methods)
    how_to_train: ClassVar[str] = "Give it the folder of a finished `pretrain` as its weights."

    def channels(self, stages: list[State]) -> int:
        if "exported" in stages[0]:
            return stages[0]["exported"].channels
        return self._built_in("constants" in stages[0]).channels(stages)

    def fit_network(self, key: Array, stages: list[State], x: Image, tile: Tile) -> State:
        if "exported" in stages[0]:
            return stages[0]
        return self._built_in("constants" in stages[0]).fit_network(key, stages, x, tile)

    def extract(self, network: State, x: Image) -> Image:
        if _is_own(network):
            return network["exported"].apply(network["variables"], x, network["wavelengths"])
        return self._built_in(isinstance(network, list)).extract(network, x)

    def halo(self, state: State) -> Halo:
        def of_one(one: State) -> Halo:
            if not _is_own(one["network"]):
                return self._built_in(isinstance(one["network"], list)).halo([one])
            own = one["network"]["exported"]
            # A tile may end anywhere within a stride. The windows bound the network's own memory.
            return Halo(own.margin + own.stride - 1, stride=own.stride)

        return reduce(Halo.beside, map(of_one, state))

    def reads_patches(self, state: State) -> bool:
        """Whether each of its networks takes only patches of its own size."""
        return all(
            _is_own(o["network"]) and o["network"]["exported"].form != "image" for o in state
        )

    def apply_at(
        self, state: State, image: Image, tile: Tile, places: tuple[Int[Array, " n"], ...]
    ) -> Float[Array, "n features"]:
        """If it ``reads_patches``, the features of some pixels from one patch each."""
        networks = [one["network"] for one in state]
        inputs = (apply_input(one["input"], image, tile) for one in state)
        parts = [
            own["exported"].apply_at(own["variables"], x, own["wavelengths"], places)
            for own, x in zip(networks, inputs, strict=True)
        ]
        return jnp.concatenate(parts, axis=-1)

    def _built_in(self, banks: bool) -> Pretrained:
        return (MICA if banks else StackedMCAE)(untrained=self.untrained)


@checked
def encode(
    cube: Image,
    weights: str | Path = "smcae-mnf",
    *,
    valid: Mask | None = None,
    wavelengths: ArrayLike | None = None,
) -> Float[Array, "rows cols features"]:
    """The features of every pixel under pretrained weights, with all their stages joined.

    It takes any rows, columns and bands, and makes the network's input from the cube itself, as
    the stage ``encoder`` does. Unlike a fit, it drops no bad bands and clips no outliers first.

    Args:
        weights: A shipped name, or the folder of a finished ``pretrain``.
        valid: The pixels that hold data. By default, those whose bands are all finite. The others
            get zeros.
        wavelengths: In nanometres, for weights that read bands and not MNF components.
    """
    centres = None if wavelengths is None else np.asarray(wavelengths, float)
    if centres is not None and centres.shape != cube.shape[2:]:
        raise InputError(
            f"encode: the cube has {cube.shape[2]} bands, and {centres.size} wavelengths."
        )
    stage = Encoder(weights=(str(weights),)).bound(Source(wavelengths=centres))
    return compiled(_encoded)(stage, cube, valid)


def _encoded(stage: Encoder, cube: Image, given: Mask | None) -> Image:
    valid = jnp.isfinite(cube).all(axis=-1) & (True if given is None else given)
    cube, tile = jnp.where(valid[..., None], cube, 0).astype(jnp.float32), Tile.of(valid)
    (one,) = state = stage.fit(jax.random.key(0), cube, tile)
    x, halo = apply_input(one["input"], cube, tile), stage.halo(state)
    if _is_own(one["network"]) or valid.size <= _WINDOW**2:
        found = stage.extract(one["network"], x)
    else:
        x = jnp.pad(x, [*((0, -n % halo.stride) for n in valid.shape), (0, 0)], mode="symmetric")
        down, across = (inward(n, _WINDOW, halo.pixels, halo.stride) for n in x.shape[:2])
        found = by_windows(
            lambda x: stage.extract(one["network"], x[0])[None], x, (down, across), 1
        )
    return jnp.where(valid[..., None], found[: len(cube), : cube.shape[1]], 0)


def _is_own(network: State) -> bool:
    return isinstance(network, dict) and "exported" in network
