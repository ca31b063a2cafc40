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
from hsijax.stage import Feature, Smoother, Stage, State


def call(stage: Stage, method: Literal["fit", "apply"], *arguments: PyTree) -> PyTree:
    """``stage.method(*arguments)``."""
    function = getattr(type(stage), method)
    if stage.host or function in (Feature.fit, Smoother.fit):
        return function(stage, *arguments)
    kind: Kind = "usual"
    if method == "fit":  # a stage that is worth padding compiles that for longer than it runs it
        kind = "network" if stage.costly else "quick" if stage.paddable else "usual"
    elif isinstance(stage, Feature) and stage.paddable:
        kind = kind_for(arguments[-1].valid.size)
    return compiled(function, kind)(stage, *arguments)


def apply_each(tiles: Round, stage: Stage, state: State, *values: PyTree) -> PyTree:
    """``stage.apply`` on every tile of a round."""
    if not stage.host:
        return tiles.run(_apply, (stage, state), *values)
    works = [partial(call, stage, "apply", state, *own) for own in tiles.part(values)]
    return tiles.join(side_by_side(works, core_count()))


def key_for(seed: ArrayLike, number: ArrayLike) -> Array:
    """One of a seed's random keys. One small program makes them all."""
    seed, number = (np.uint32(x) if isinstance(x, int) else x for x in (seed, number))
    return compiled(_folded, "quick")(seed, number)


@calls_compiled
def _apply(stage: Stage, *arguments: PyTree) -> PyTree:
    return call(stage, "apply", *arguments)


def _folded(seed: ArrayLike, number: ArrayLike) -> Array:
    return jax.random.fold_in(jax.random.key(seed), number)
