"""The second pass over a scene: smoothed and calibrated probabilities."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hsijax.ops.padding import channel_rung, padded
from hsijax.parallel.devices import Round
from hsijax.pipeline.mapping.passes import Passes, core_of
from hsijax.pipeline.mapping.rounds import fill
from hsijax.pipeline.tiles import Piece
from hsijax.pipeline.views import apply_each
from hsijax.stage import Tile
from hsijax.storage.scratch import Scratch


def smooth(passes: Passes, first: Scratch) -> Scratch:
    """From the first pass's store to that of probabilities and any novelty, or zeros."""
    model, classes, guides = passes.model, len(passes.model.classes), passes.guide_widths
    room = channel_rung(classes) if model.smoother.paddable else classes
    cuts = np.cumsum([classes, passes.channels - classes, *guides.values()])[:-1]
    floats = 12 * room + 3 * first.channels + model.smoother.floats
    halo, held = model.smoother_halo, 6 * first.channels
    plan, shape = passes.plan(passes.window, halo, [model.smoother], floats, held)
    store = passes.scratch(plan, passes.channels)
    state = passes.placed(model.smoother, model.smoother_state, plan)

    def read(piece: Piece, _device: Any) -> tuple[np.ndarray, Tile, np.ndarray] | None:
        probabilities, novel, *images = np.split(first.read(piece.window), cuts, -1)
        probabilities = padded(probabilities, (*shape, room))
        valid = probabilities @ np.ones(room, np.float32) != 0
        if not valid[piece.inside].any():
            return None
        views = {name: padded(image, shape) for name, image in zip(guides, images, strict=True)}
        return probabilities, passes.tile(piece.window, valid)._replace(views=views), novel

    def compute(tiles: Round, own: list[Piece], loaded: list[Any]) -> list[np.ndarray]:
        inputs = tiles.join([item[:2] for item in loaded])
        smoothed = apply_each(tiles, model.smoother, state, *inputs)
        found = tiles.part(tiles.run(_calibrated, (model.temperature, classes), smoothed))
        return [
            core_of(piece, [values[..., :classes], novel], tile)
            for piece, values, (_, tile, novel) in zip(own, found, loaded, strict=True)
        ]

    fill(passes.spread, store, plan, read, compute, "Smoothing")
    return store


def _calibrated(temperature: float, classes: int, probabilities: Array) -> Array:
    real = (jnp.arange(probabilities.shape[-1]) < classes)[None, None]
    return jax.nn.softmax(jnp.log(jnp.maximum(probabilities, 1e-30)) / temperature, where=real)
