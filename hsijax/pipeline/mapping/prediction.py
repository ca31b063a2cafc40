"""Map a scene with a fitted model, tile by tile.

A smoother needs a wide halo but few channels, and the views need many channels but a narrow halo.
So there are two passes, each with its own tiles, and the probabilities are kept in between.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from hsijax import progress as bars
from hsijax.io.bands.survey import Masked
from hsijax.io.writing.scratch import Scratch
from hsijax.parallel import hosts
from hsijax.parallel.memory import DEFAULT_MEMORY, parse_memory, working_bytes
from hsijax.pipeline.mapping.matching import Matched, match
from hsijax.pipeline.mapping.preview import Preview
from hsijax.pipeline.mapping.result import Result
from hsijax.pipeline.mapping.spreading import fill
from hsijax.pipeline.model import Model
from hsijax.pipeline.tiling import Piece
from hsijax.pipeline.views import FittedViews, call
from hsijax.scene import Scene, Window, as_scene
from hsijax.shapes import Image
from hsijax.stage import NO_SEED, Tile


def predict(
    model: Model,
    scene: Scene | ArrayLike,
    *,
    memory: int | str = DEFAULT_MEMORY,
    scratch: str | Path | None = None,
    progress: bool = False,
) -> Result:
    """Map a scene, or a ``(rows, cols, bands)`` array.

    Tiles go to every device. Under ``jax.distributed`` every process must make the same call, and
    each gets the whole result.

    Args:
        memory: The budget of the whole process, such as ``"500MB"``. It sets the size of a tile.
        scratch: The folder for results too large to hold; the system's temporary one by default.
        progress: Whether to show bars on standard error.
    """
    scene, seconds = as_scene(scene), dict[str, float]()
    budget = working_bytes(parse_memory(memory))
    with bars.shown(progress), bars.timed("mapping", seconds):
        matched, preview = match(model, scene), Preview(scene, model.bands)
        mapper = _Mapper(_prepared(model, scene), matched, preview, budget, scratch)
        store = mapper.smooth(mapper.classify()) if model.task.calibrated else mapper.classify()
    return Result(
        scene, model.labels, store, preview, matched.fitted, seconds["mapping"], model.task
    )


@dataclass
class _Mapper:
    model: Model
    matched: Matched
    preview: Preview
    budget: int
    folder: str | Path | None

    def classify(self) -> Scratch:
        """The first pass. Stores the classifier's probabilities, then the smoother's guides."""
        model, wanted = self.model, [view for _, view in self.model.views]
        widths = model.fitted_views.widths
        floats = 3 * self.matched.scene.bands + sum(widths.values()) + 2 * max(widths.values())
        floats += max(stage.floats for stage in [model.classifier, *sum(wanted, ())])

        def compute(piece: Piece, masked: Masked) -> np.ndarray | None:
            if not masked.valid[piece.core.relative_to(piece.window).slices].any():
                return None
            self.preview.add(piece.window, masked)
            tile = self._tile(piece.window, masked.valid)
            outputs = model.fitted_views.apply(wanted, jnp.asarray(masked.image), tile)
            window = piece.core if model.classifier.pixelwise else piece.window
            crop = window.relative_to(piece.window)
            views = {name: _cropped(outputs[view], crop) for name, view in model.views}
            del outputs
            tile = self._tile(window, masked.valid[crop.slices])._replace(views=views)
            found = [call(model.classifier, "apply", model.classifier_state, tile)]
            if not model.task.calibrated:  # zeros alone would mean no data
                found = [np.maximum(found[0], 1e-30)]
            found += [views[name] for name in self._guide_widths]
            return _core(Piece(window, piece.core), np.concatenate(found, axis=-1), tile.valid)

        store = self._scratch(len(model.classes) + sum(self._guide_widths.values()))
        pixels = self.budget // (4 * floats)
        fill(store, model.classifier_halo, pixels, self.matched.read, compute, "Classifying")
        self.preview.image = np.fmax.reduce(hosts.gathered_arrays(self.preview.image))
        return store

    def smooth(self, first: Scratch) -> Scratch:
        """The second pass. Stores calibrated probabilities, with zeros at invalid pixels."""
        model, classes = self.model, len(self.model.classes)
        cuts = np.cumsum([classes, *self._guide_widths.values()])[:-1]

        def compute(piece: Piece, values: np.ndarray) -> np.ndarray | None:
            probabilities, *guides = np.split(values, cuts, axis=-1)
            valid = np.asarray(probabilities.any(axis=-1))
            if not valid[piece.core.relative_to(piece.window).slices].any():
                return None
            views: dict[str, Any] = dict(zip(self._guide_widths, guides, strict=True))
            tile = self._tile(piece.window, valid)._replace(views=views)
            smoothed = call(model.smoother, "apply", model.smoother_state, probabilities, tile)
            return _core(piece, np.asarray(_calibrated(smoothed, model.temperature)), valid)

        store, floats = self._scratch(classes), 12 * classes + 3 * first.channels
        pixels = self.budget // (4 * (floats + model.smoother.floats))
        fill(store, model.smoother_halo, pixels, first.read, compute, "Smoothing")
        return store

    @cached_property
    def _guide_widths(self) -> dict[str, int]:
        views = dict(self.model.views)
        return {n: self.model.fitted_views.widths[views[n]] for n in self.model.smoother.guides}

    def _scratch(self, channels: int) -> Scratch:
        return Scratch(
            self.matched.scene.shape, channels, limit=self.budget // 8, folder=self.folder
        )

    def _tile(self, window: Window, valid: np.ndarray) -> Tile:
        labels, seeds = self.model.labels, np.full(window.shape, NO_SEED, np.int32)
        if self.matched.fitted:
            inside = labels.take(window.holds(labels.rows, labels.cols))
            classes = np.searchsorted(self.model.classes, inside.ids)
            seeds[inside.rows - window.row, inside.cols - window.col] = classes
        return Tile.of(valid, origin=window[:2], fitted=self.matched.fitted, seeds=seeds)


@jax.jit
def _calibrated(probabilities: Array, temperature: float) -> Array:
    return jax.nn.softmax(jnp.log(jnp.maximum(probabilities, 1e-30)) / temperature)


def _prepared(model: Model, scene: Scene) -> Model:
    views = model.fitted_views
    states = {view: view[-1].prepare(state, scene) for view, state in views.states.items()}
    return replace(
        model,
        fitted_views=FittedViews(states, views.widths),
        classifier_state=model.classifier.prepare(model.classifier_state, scene),
        smoother_state=model.smoother.prepare(model.smoother_state, scene),
    )


def _cropped(image: Image, window: Window) -> Image:
    if window.shape == image.shape[:2]:
        return image
    return lax.dynamic_slice(image, (window.row, window.col, 0), (*window.shape, image.shape[2]))


def _core(piece: Piece, values: np.ndarray, valid: Any) -> np.ndarray:
    core = piece.core.relative_to(piece.window).slices
    return np.where(valid[core][..., None], values[core], 0)
