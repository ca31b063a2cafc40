"""Map a scene with a fitted model, tile by tile.

A smoother needs a wide halo but few channels, and the views need many channels but a narrow halo.
So there are two passes, each with its own tiles, and the probabilities are kept in between.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from hsijax import progress as bars
from hsijax.errors import InputError
from hsijax.io.bands.survey import Masked
from hsijax.io.writing.scratch import Scratch
from hsijax.metrics.tasks import Task
from hsijax.parallel import hosts
from hsijax.parallel.costs import within_memory
from hsijax.parallel.devices import Round, free_bytes, shared
from hsijax.parallel.memory import DEFAULT_MEMORY, parse_memory, working_bytes
from hsijax.pipeline.mapping.matching import Matched, match
from hsijax.pipeline.mapping.pool import Pool
from hsijax.pipeline.mapping.preview import Preview
from hsijax.pipeline.mapping.result import Result
from hsijax.pipeline.mapping.spreading import Spread, fill
from hsijax.pipeline.model import Model
from hsijax.pipeline.novelty import Exemplars, novelty, why_no_novelty
from hsijax.pipeline.tiling import Piece, common_shape, padded, pieces
from hsijax.pipeline.views import FittedViews, apply_each
from hsijax.scene import Scene, Window, as_scene
from hsijax.shapes import Image
from hsijax.stage import NO_SEED, Halo, Stage, State, Tile


def predict(
    model: Model,
    scene: Scene | ArrayLike,
    *,
    align: str = "auto",
    unknown: bool = False,
    memory: int | str = DEFAULT_MEMORY,
    scratch: str | Path | None = None,
    progress: bool = False,
) -> Result:
    """Map a scene, or a ``(rows, cols, bands)`` array.

    Tiles go to every device. Under ``jax.distributed`` every process must make the same call, and
    each gets the whole result.

    Args:
        align: What to do about the light of a scene that the model was not fitted on. ``"bands"``
            gives each band the mean and deviation that it had there. ``"auto"`` tries a smooth
            gain and offset, and then that, and keeps what brings the scene clearly nearer.
            ``result.alignment`` says what was done.
        unknown: Whether pixels with a novelty above 1 get a class of their own in the map,
            ``result.unknown_id``.
        memory: The host's budget, such as ``"500MB"``. With an accelerator's own memory it sets
            the size of a tile. Each further device holds one more tile of that size.
        scratch: The folder for results too large to hold; the system's temporary one by default.
        progress: Whether to show bars on standard error.
    """
    with bars.shown(progress):
        spread = Spread.everywhere()
        return map_scene(model, as_scene(scene), spread, align, memory, scratch, unknown)


def map_scene(
    model: Model,
    scene: Scene,
    spread: Spread,
    align: str,
    memory: int | str,
    scratch: str | Path | None,
    unknown: bool = False,
    pool: Pool | None = None,
) -> Result:
    """``predict``, on some of the devices. ``pool`` is filled, for suggestions."""
    check_unknown(model, unknown)
    pool = pool or Pool(scene.cols, len(model.labels))
    budget, seconds = working_bytes(parse_memory(memory)), dict[str, float]()
    with bars.timed("mapping", seconds):
        matched, preview = match(model, scene, align), Preview(scene, model.bands)
        pool.taken = np.union1d(pool.taken, matched.trained.flat) if matched.trained else pool.taken
        mapper = _Mapper(_prepared(model, scene), matched, preview, pool, budget, scratch, spread)
        with within_memory(f"A tile of {scene.name}", "A lower --memory makes smaller tiles."):
            store = mapper.smooth(mapper.classify()) if model.task.calibrated else mapper.classify()
    details = matched.fitted, seconds["mapping"], model.task, matched.gaps
    more = matched.trained, matched.alignment, unknown, pool
    return Result(scene, model.labels, store, preview, *details, *more)


def check_unknown(model: Model, unknown: bool) -> None:
    if unknown and model.exemplars is None:
        refuse_unknown(model.task)


def refuse_unknown(task: Task) -> NoReturn:
    raise InputError(f"Unknown pixels cannot be mapped. {why_no_novelty(task)}")


@dataclass
class _Mapper:
    model: Model
    matched: Matched
    preview: Preview
    pool: Pool
    budget: int
    folder: str | Path | None
    spread: Spread

    def classify(self) -> Scratch:
        """The first pass. Stores the probabilities, any novelty, and the smoother's guides."""
        model, wanted = self.model, [view for _, view in self.model.views]
        widths = model.fitted_views.widths
        floats = 3 * self.matched.scene.bands + sum(widths.values()) + 2 * max(widths.values())
        stages = [model.classifier, *sum(wanted, ())]
        floats += max(stage.floats for stage in stages)
        store = self._scratch(self._channels + sum(self._guide_widths.values()))
        held = 3 * self.matched.scene.bands + 3 * store.channels
        plan, shape = self._plan(model.classifier_halo, stages, floats, held)
        state = self._placed(model.classifier, model.classifier_state, plan)
        states = {v: self._placed(v[-1], s, plan) for v, s in model.fitted_views.states.items()}
        fitted = FittedViews(states, widths)
        exemplars = model.exemplars and shared(model.exemplars, self.spread.devices_for(plan))

        def read(piece: Piece) -> Masked | None:
            masked = self.matched.read(piece.window)
            if not masked.valid[piece.inside].any():
                return None
            self.preview.add(piece.window, masked)
            return Masked(padded(masked.image, shape), padded(masked.valid, shape))

        def compute(tiles: Round, own: list[Piece], masked: list[Masked]) -> list[np.ndarray]:
            plain = [self._tile(p.window, m.valid) for p, m in zip(own, masked, strict=True)]
            image, tile = jax.device_put(tiles.join([m.image for m in masked])), tiles.join(plain)
            outputs = fitted.apply(wanted, image, tile, tiles)
            views = {name: outputs[view] for name, view in model.views}
            del image, outputs
            if model.classifier.pixelwise and own[0].core != own[0].window:
                corners = [p.core.relative_to(p.window)[:2] for p in own]
                valid = (m.valid[p.inside] for p, m in zip(own, masked, strict=True))
                own = [Piece(piece.core, piece.core) for piece in own]
                plain = [self._tile(p.core, mask) for p, mask in zip(own, valid, strict=True)]
                tile = tiles.join(plain)
                views = tiles.run(_cropped, (), views, tiles.join(corners), tile.valid)
            found = apply_each(tiles, model.classifier, state, tile._replace(views=views))
            judged = {name: views[name] for name in self._pooled_widths}, found, tile.seeds
            novel = self._judge(tiles, own, plain, exemplars, judged)
            parts = tiles.part([found, *novel, *(views[name] for name in self._guide_widths)])
            if not model.task.calibrated:  # zeros alone would mean no data
                parts = [[np.maximum(first, 1e-30), *guides] for first, *guides in parts]
            return list(map(_core, own, (np.concatenate(part, axis=-1) for part in parts), plain))

        fill(self.spread, store, plan, read, compute, "Classifying")
        if self.spread.hosts > 1:
            self.preview.image = np.fmax.reduce(hosts.gathered_arrays(self.preview.image))
            self.pool.join_hosts(self._pooled_widths)
        return store

    def _judge(
        self, tiles: Round, own: list[Piece], plain: list[Tile], exemplars: Any, inputs: tuple
    ) -> list[Array]:
        """Any novelty of a round's tiles. The same program picks their pixels for the pool."""
        valid = (np.asarray(t.valid)[p.inside] for p, t in zip(own, plain, strict=True))
        places = [*map(self.pool.wanted, (piece.core for piece in own), valid)]
        at = tiles.join([*map(self.pool.padded, places, (piece.window for piece in own))])
        novel, picked = tiles.run(_judged, (exemplars,), *inputs, at)
        for flat, values in zip(places, tiles.part(picked), strict=True):
            self.pool.add(flat, values)
        return novel

    def smooth(self, first: Scratch) -> Scratch:
        """The second pass. Stores calibrated probabilities and any novelty, or zeros."""
        model, classes = self.model, len(self.model.classes)
        cuts = np.cumsum([classes, self._channels - classes, *self._guide_widths.values()])[:-1]
        floats = 12 * classes + 3 * first.channels + model.smoother.floats
        plan, shape = self._plan(model.smoother_halo, [model.smoother], floats, 6 * first.channels)
        store = self._scratch(self._channels)
        state = self._placed(model.smoother, model.smoother_state, plan)

        def read(piece: Piece) -> tuple[np.ndarray, Tile, np.ndarray] | None:
            stored = padded(first.read(piece.window), shape)
            probabilities, novel, *guides = np.split(stored, cuts, -1)
            valid = np.asarray(probabilities.any(axis=-1))
            if not valid[piece.inside].any():
                return None
            views: dict[str, Any] = dict(zip(self._guide_widths, guides, strict=True))
            return probabilities, self._tile(piece.window, valid)._replace(views=views), novel

        def compute(tiles: Round, own: list[Piece], loaded: list[Any]) -> list[np.ndarray]:
            smoothed = apply_each(
                tiles, model.smoother, state, *tiles.join([item[:2] for item in loaded])
            )
            found = tiles.part(tiles.run(_calibrated, (model.temperature,), smoothed))
            return [
                _core(piece, np.dstack([values, novel]), tile)
                for piece, values, (_, tile, novel) in zip(own, found, loaded, strict=True)
            ]

        fill(self.spread, store, plan, read, compute, "Smoothing")
        return store

    def _plan(
        self, halo: Halo, stages: list[Stage], floats: int, held: int
    ) -> tuple[list[Piece], tuple[int, int]]:
        """Tiles for one device, and the shape that they are computed in.

        A pixel takes ``floats`` on the device, and ``held`` on the host.
        """
        pixels, free = self.budget // (4 * floats), free_bytes()
        if free and not any(stage.host for stage in stages):
            # In a power of two that all hosts agree on, for they must cut the scene alike.
            least = min(hosts.gathered(free)) if self.spread.hosts > 1 else free
            room = 1 << least.bit_length() - 2
            pixels = min(room // (4 * floats), self.budget // (4 * held))
        shape = self.matched.scene.shape
        plan, common = pieces(shape, halo, pixels), common_shape(shape, stages)
        only_scene = self.matched.fitted and not self.model.extents  # the fit compiled its size
        return plan, plan[0].window.shape if only_scene or math.prod(common) > pixels else common

    def _placed(self, stage: Stage, state: State, plan: list[Piece]) -> State:
        return state if stage.host else shared(state, self.spread.devices_for(plan))

    @property
    def _channels(self) -> int:
        return len(self.model.classes) + (self.model.exemplars is not None)

    @cached_property
    def _guide_widths(self) -> dict[str, int]:
        views = dict(self.model.views)
        return {n: self.model.fitted_views.widths[views[n]] for n in self.model.smoother.guides}

    @cached_property
    def _pooled_widths(self) -> dict[str, int]:
        model, widths = self.model, self.model.fitted_views.widths
        inputs = model.exemplars.views if model.exemplars else model.classifier.views
        return {name: widths[view] for name, view in model.views if not inputs or name in inputs}

    def _scratch(self, channels: int) -> Scratch:
        return Scratch(
            self.matched.scene.shape, channels, limit=self.budget // 8, folder=self.folder
        )

    def _tile(self, window: Window, valid: np.ndarray) -> Tile:
        labels, seeds = self.matched.trained, np.full(valid.shape, NO_SEED, np.int32)
        if labels is not None:
            inside = labels.within(window)
            seeds[inside.rows, inside.cols] = np.searchsorted(self.model.classes, inside.ids)
        return Tile.of(valid, origin=window[:2], fitted=self.matched.fitted, seeds=seeds)


def _judged(
    exemplars: Exemplars | None, views: dict[str, Image], found: Array, seeds: Array, at: Array
) -> tuple[list[Array], dict[str, Array]]:
    """Any novelty, which is 0 at a training pixel, and the views at some pixels."""
    picked = {name: view[at[0], at[1]] for name, view in views.items()}
    if exemplars is None:
        return [], picked
    return [jnp.where(seeds[..., None] == NO_SEED, novelty(exemplars, views, found), 0)], picked


def _calibrated(temperature: float, probabilities: Array) -> Array:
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


def _cropped(views: dict[str, Image], corner: tuple[Array, Array], like: Array) -> dict[str, Image]:
    def crop(image: Image) -> Image:
        image = lax.dynamic_slice_in_dim(image, corner[0], like.shape[0], axis=0)
        return lax.dynamic_slice_in_dim(image, corner[1], like.shape[1], axis=1)

    return jax.tree.map(crop, views)


def _core(piece: Piece, values: np.ndarray, tile: Tile) -> np.ndarray:
    return np.where(tile.valid[piece.inside][..., None], values[piece.inside], 0)
