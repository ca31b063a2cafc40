"""The second pass over a scene: smoothed and calibrated probabilities."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hsijax.ops.padding import padded, padded_channels
from hsijax.parallel.devices import Round
from hsijax.pipeline.mapping.passes import Passes, core_of
from hsijax.pipeline.mapping.rounds import fill
from hsijax.pipeline.stage_calls import apply_each
from hsijax.pipeline.tiles import Piece
from hsijax.stage import Tile
from hsijax.storage.scratch import Scratch

#: A tile's probabilities, the tile with the guides, and its novelty.
_Loaded = tuple[np.ndarray, Tile, np.ndarray]


def smooth(passes: Passes, first: Scratch) -> Scratch:
    """From the first pass's store to that of probabilities and any novelty, or zeros."""
    model, classes, guides = passes.model, len(passes.model.classes), passes.guide_widths
    width = padded_channels(classes) if model.smoother.paddable else classes
    cuts = np.cumsum([classes, passes.channels - classes, *guides.values()])[:-1]
    sizes = model.smoother_halo, 12 * width + 3 * first.channels, 6 * first.channels
    plan = passes.plan(passes.window, first.extent, *sizes, host=model.smoother.host)
    store, shape = passes.scratch(passes.window, passes.channels), plan[0].shape
    state = passes.placed(model.smoother, model.smoother_state, plan)

    def read(piece: Piece, _: jax.Device) -> _Loaded | None:
        probabilities, novel, *images = np.split(first.read(piece.window), cuts, -1)
        probabilities = padded(probabilities, (*shape, width))
        valid = probabilities @ np.ones(width, np.float32) != 0
        if not valid[piece.inside].any():
            return None
        views = {name: padded(image, shape) for name, image in zip(guides, images, strict=True)}
        return probabilities, passes.tile(piece.window, valid, views), novel

    def compute(tiles: Round, own: list[Piece], loaded: list[_Loaded]) -> list[np.ndarray]:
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
