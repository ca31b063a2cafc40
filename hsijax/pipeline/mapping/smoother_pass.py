"""The second pass over a scene: smoothed and calibrated probabilities."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hsijax.ops.padding import padded, padded_channels
from hsijax.parallel.devices import Round
from hsijax.pipeline.mapping.passes import Arrays, Passes
from hsijax.pipeline.stage_calls import apply_each
from hsijax.pipeline.tiles import Piece
from hsijax.scene import Window
from hsijax.stage import Tile
from hsijax.storage.scratch import Scratch


def smooth(passes: Passes, window: Window, first: Scratch) -> Scratch:
    """From the first pass's store to that of probabilities and any novelty, or zeros."""
    model, classes = passes.model, len(passes.model.classes)
    width = padded_channels(classes) if model.smoother.paddable else classes
    sizes = model.smoother_halo, 12 * width + 3 * first.channels, 6 * first.channels
    plan = passes.plan(window, first.extent, *sizes, host=model.smoother.host)
    state = passes.placed(model.smoother, model.smoother_state, plan)

    def read(piece: Piece, _: jax.Device) -> tuple[np.ndarray, Arrays]:
        found, novel, *guides = np.split(first.read(piece.window), np.cumsum(passes.widths[:-1]), 2)
        found = padded(found, (*piece.shape, width))
        valid = found @ np.ones(width, np.float32) != 0
        return valid, [novel, found, *(padded(guide, piece.shape) for guide in guides)]

    def compute(tiles: Round, _: list[Piece], plain: list[Tile], own: list[Arrays]) -> list[Arrays]:
        found, *guides = tiles.join([images[1:] for images in own])
        views = dict(zip(model.smoother.guides, guides, strict=True))
        tile = tiles.join(plain)._replace(views=views)
        smoothed = apply_each(tiles, model.smoother, state, found, tile)
        parts = tiles.part(tiles.run(_calibrated, (model.temperature, classes), smoothed))
        return [[part[..., :classes], images[0]] for part, images in zip(parts, own, strict=True)]

    store = passes.scratch(window, sum(passes.widths[:2]))
    return passes.fill(store, plan, read, compute, "Smoothing")


def _calibrated(temperature: float, classes: int, probabilities: Array) -> Array:
    real = (jnp.arange(probabilities.shape[-1]) < classes)[None, None]
    return jax.nn.softmax(jnp.log(jnp.maximum(probabilities, 1e-30)) / temperature, where=real)
