"""The first pass over a scene: views, probabilities and novelty."""

from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hsijax.bands.survey import Masked
from hsijax.features.joined import heads_of
from hsijax.ops.padding import channel_rung, padded
from hsijax.parallel import hosts
from hsijax.parallel.devices import Round, shared
from hsijax.pipeline.fitting.prepared_scene import PreparedScene
from hsijax.pipeline.mapping.passes import Passes, core_of
from hsijax.pipeline.mapping.pool import Pool
from hsijax.pipeline.mapping.preview import Preview
from hsijax.pipeline.mapping.rounds import fill
from hsijax.pipeline.mapping.tile_reader import TileReader
from hsijax.pipeline.novelty import Exemplars, in_blocks, novelty
from hsijax.pipeline.pixel_blocks import in_pixel_blocks, over_pixels
from hsijax.pipeline.tiles import Piece
from hsijax.pipeline.views import FittedViews, apply_each, starts
from hsijax.recipes.recipe import View
from hsijax.shapes import Image
from hsijax.stage import NO_SEED, Tile
from hsijax.storage.scratch import Scratch

_PLACES = 16  # floats' worth of masks, seeds and tickets that the host has for each pixel
_LONG = 10**6  # pixels, from which padded labels cost more time than compiling does


class Classifying:
    """Stores the probabilities, any novelty, and the smoother's guides."""

    def __init__(self, passes: Passes, preview: Preview, pool: Pool) -> None:
        self.passes, self.preview, self.pool, self.model = passes, preview, pool, passes.model
        model, self.wanted = self.model, [view for _, view in self.model.views]
        self.channels = passes.channels + sum(passes.guide_widths.values())
        self.blocks = in_pixel_blocks(model.classifier)
        stages = [model.classifier, *sum(self.wanted, ())]
        held = 4 * self.channels + _PLACES  # an accelerator's host holds only a strip of the bands
        floats = self._floats() + max(stage.floats for stage in stages)
        needed = passes.around(passes.window, model.smoother_halo)
        self.plan, self.shape = passes.plan(needed, model.classifier_halo, stages, floats, held)
        self.store = passes.scratch(self.plan, self.channels)

        labels, classes = model.classifier.room(len(model.labels), len(model.classes))
        self.state = model.classifier.resized(model.classifier_state, labels, classes)
        if sum(piece.core.rows * piece.core.cols for piece in self.plan) > _LONG:
            labels = min(labels, channel_rung(len(model.labels)))
            self.state = model.classifier.resized(model.classifier_state, labels, classes)
            classes = len(model.classes)
        self.state = passes.placed(model.classifier, self.state, self.plan)
        devices = passes.spread.devices_for(self.plan)
        self.exemplars = model.exemplars and shared(in_blocks(model.exemplars, classes), devices)
        inputs = model.exemplars.views if model.exemplars else model.classifier.views
        self.pooled = [name for name, _ in model.views if not inputs or name in inputs]

    def run(self, prepared: PreparedScene | None) -> Scratch:
        """``prepared`` is of this scene and model, and may hold the views, and the fit's map."""
        prepared = prepared if prepared and self._shares_with(prepared) else None
        if not (prepared and self._take_over(prepared)):
            self._compute(prepared)
        if self.passes.spread.hosts > 1:
            self.preview.image = np.fmax.reduce(hosts.gathered_arrays(self.preview.image))
            views, widths = dict(self.model.views), self.model.fitted_views.widths
            self.pool.join_hosts({name: widths[views[name]] for name in self.pooled})
        return self.store

    def _shares_with(self, prepared: PreparedScene) -> bool:
        spread, states = self.passes.spread, self.model.fitted_views.states.items()
        one = len(self.plan) == spread.hosts == 1 and spread.devices[0] == jax.local_devices()[0]
        return one and all(state is prepared.views.states.get(view) for view, state in states)

    def _take_over(self, prepared: PreparedScene) -> bool:
        model, (piece,), (state, found) = self.model, self.plan, prepared.last_map
        if whole := piece.window == prepared.scene.window and prepared.whole:
            valid, images = prepared.sample.valid, prepared.images.get(self.shape, {})
        else:
            valid, images = prepared.windows.get((piece.window, self.shape), (np.empty(0), {}))
        if not all(view in images for view in self.wanted):
            return False
        if whole:
            self.preview.add(piece.window, prepared.sample)
        tile = self.passes.tile(piece.window, padded(valid, self.shape))
        views = {name: images[view] for name, view in model.views}
        if not whole or state is not model.classifier_state or np.shape(found)[:2] != self.shape:
            found = None
        tiles = Round(self.passes.spread.devices[:1], 1)
        self.store.write(piece.core, *self._classify(tiles, [piece], [tile], views, found))
        return True

    def _compute(self, prepared: PreparedScene | None) -> None:
        passes, own = self.passes, self.model.fitted_views
        states = {v: passes.placed(v[-1], state, self.plan) for v, state in own.states.items()}
        fitted = FittedViews(states, dict(own.widths))
        sizes = self.shape, self.preview, passes.budget // 8
        reader = TileReader(passes.matched, fitted, self.wanted, self._early_heads, *sizes)

        def compute(tiles: Round, own: list[Piece], masked: list[Masked]) -> list[np.ndarray]:
            plain = [passes.tile(p.window, m.valid) for p, m in zip(own, masked, strict=True)]
            image = jax.device_put(tiles.join([m.image for m in masked]))
            known = dict(zip(self._early_heads, image, strict=False)) or image[0]
            outputs = fitted.apply(self.wanted, known, tiles.join(plain), tiles)
            views = {name: outputs.get(view) for name, view in self.model.views}
            if prepared and own[0].window != prepared.scene.window:
                prepared.keep_window(own[0].window, masked[0].valid, outputs)
            del image, known, outputs
            if self.model.classifier.pixelwise and own[0].core != own[0].window and not self.blocks:
                own, plain = self._crop(tiles, own, plain, views)
            cores = self._classify(tiles, own, plain, views)
            for used in masked:
                reader.take_back(used.image)
            return cores

        fill(passes.spread, self.store, self.plan, reader.read, compute, "Classifying")

    @cached_property
    def _early_heads(self) -> list[View]:
        """The projections that are taken while reading, so that no tile holds its bands."""
        heads = heads_of(self.wanted)
        enough = all(not set(starts(view)).isdisjoint(heads) for view in self.wanted)
        return heads if enough and self.blocks else []

    def _crop(
        self, tiles: Round, own: list[Piece], plain: list[Tile], views: dict[str, Any]
    ) -> tuple[list[Piece], list[Tile]]:
        """To the cores, and ``views`` in place. A side that is not cut keeps its padding."""
        sides = zip(own[0].core.shape, own[0].window.shape, self.shape, strict=True)
        shape = tuple(whole if core == side else core for core, side, whole in sides)
        corners = tiles.join([piece.core.relative_to(piece.window)[:2] for piece in own])
        plain = [
            self.passes.tile(piece.core, padded(tile.valid[piece.inside], shape))
            for piece, tile in zip(own, plain, strict=True)
        ]
        like = tiles.join([tile.valid for tile in plain])
        for name, view in views.items():  # one by one, so that each is freed
            views[name] = tiles.run(_cropped, (), view, corners, like)
        return [Piece(piece.core, piece.core) for piece in own], plain

    def _classify(
        self, tiles: Round, own: list[Piece], plain: list[Tile], views: Any, found: Any = None
    ) -> list[np.ndarray]:
        """The cores of a round's tiles. Their pixels for the pool are picked on the way."""
        model, pool = self.model, self.pool
        valid = [np.asarray(t.valid)[p.inside] for p, t in zip(own, plain, strict=True)]
        places = [*map(pool.wanted, (piece.core for piece in own), valid)]
        at = tiles.join([*map(pool.padded, places, (piece.window for piece in own))])
        tile, pooled = tiles.join(plain)._replace(views=views), {n: views[n] for n in self.pooled}
        if self.blocks:
            core = np.zeros_like(tile.valid)
            core[own[0].inside] = valid[0]
            found, novel = self._in_blocks(tile._replace(valid=core), found)
            picked = _picked(jax.tree.map(np.asarray, pooled), at)
        else:
            if found is None:
                found = apply_each(tiles, model.classifier, self.state, tile)
            judged = tile._replace(views={"views": pooled, "found": found})
            novel = [tiles.run(_novelty, (self.exemplars,), judged)] if self.exemplars else []
            picked = tiles.run(_picked, (), pooled, at)
        for flat, values in zip(places, tiles.part(picked), strict=True):
            pool.add(flat, values)
        parts = tiles.part([found, *novel, *(views[name] for name in self.passes.guide_widths)])
        for part in parts:
            part[0] = part[0][..., : len(model.classes)]
            if not model.task.calibrated:  # zeros alone would mean no data
                part[0] = np.maximum(part[0], 1e-30)
        return list(map(core_of, own, parts, plain))

    def _in_blocks(self, tile: Tile, found: Any) -> tuple[Any, list[np.ndarray]]:
        classifier = self.model.classifier
        if found is None:
            found = over_pixels(type(classifier).apply, (classifier, self.state), tile)
        views: Any = {"views": {name: tile.views[name] for name in self.pooled}, "found": found}
        judged = (self.exemplars,), tile._replace(views=views)
        return found, [over_pixels(_novelty, *judged)] if self.exemplars else []

    def _floats(self) -> int:
        """For each pixel: the bands as stored, two tiles as read, and what the views make."""
        widths, heads = self.model.fitted_views.widths, heads_of(self.wanted)
        never = {own[:-1] for head in heads for own in starts(head)}  # the joined product skips
        made = [width for start, width in widths.items() if start not in never]
        bands = self.passes.matched.scene.bands
        read = sum(widths[head] for head in self._early_heads) or 2 * bands
        return bands + read + sum(made) + 2 * max(made) + 3 * self.channels * self.blocks


def _novelty(exemplars: Exemplars, tile: Any) -> Array:
    """It is 0 at a training pixel. The tile holds the ``views``, and what was ``found`` of them."""
    novel = novelty(exemplars, tile.views["views"], tile.views["found"])
    return jnp.where(tile.seeds[..., None] == NO_SEED, novel, 0)


def _picked(views: dict[str, Any], at: Any) -> dict[str, Any]:
    return {name: view[at[0], at[1]] for name, view in views.items()}


def _cropped(image: Image, corner: tuple[Array, Array], like: Array) -> Image:
    return lax.dynamic_slice(image, (*corner, 0), (*like.shape, image.shape[-1]))
