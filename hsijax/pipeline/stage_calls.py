"""How the pipeline calls a stage: compiled, unless the stage runs on the host."""

from functools import partial
from typing import Literal

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree

from hsijax.cores import core_count
from hsijax.parallel.devices import Round
from hsijax.parallel.programs import Kind, calls_compiled, compiled, kind_for
from hsijax.parallel.threads import side_by_side
from hsijax.stage import Feature, Smoother, Stage, State, Tile


def call(stage: Stage, method: Literal["fit", "apply"], *arguments: PyTree) -> PyTree:
    """``stage.method(*arguments)``."""
    function = getattr(type(stage), method)
    if stage.host or function in (Feature.fit, Smoother.fit):
        return function(stage, *arguments)
    return compiled(function, _kind(stage, method, arguments))(stage, *arguments)


def _kind(stage: Stage, method: str, arguments: PyTree) -> Kind:
    if method == "fit" and stage.costly:
        return "network"
    if not stage.paddable:
        return "usual"
    pixels = next(own for own in arguments if isinstance(own, Tile)).valid.size
    if method == "fit":
        return kind_for(pixels, "tiny", "quick") if isinstance(stage, Smoother) else "quick"
    return kind_for(pixels) if isinstance(stage, Feature) else "filter"


def apply_each(tiles: Round, stage: Stage, state: State, *values: PyTree) -> PyTree:
    """``stage.apply`` on every tile of a round."""
    if not stage.host:
        return tiles.run(_apply, (stage, state), *values)
    works = [partial(call, stage, "apply", state, *own) for own in tiles.part(values)]
    return tiles.join(side_by_side(works, core_count()))


def key_for(seed: ArrayLike, number: ArrayLike) -> Array:
    """One of a seed's random keys. One small program makes them all."""
    seed, number = (np.uint32(x) if isinstance(x, int) else x for x in (seed, number))
    return compiled(_folded, "tiny")(seed, number)


@calls_compiled
def _apply(stage: Stage, *arguments: PyTree) -> PyTree:
    return call(stage, "apply", *arguments)


def _folded(seed: ArrayLike, number: ArrayLike) -> Array:
    return jax.random.fold_in(jax.random.key(seed), number)
