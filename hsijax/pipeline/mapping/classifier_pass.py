"""The first pass over a scene: views, probabilities and novelty."""

import jax
import numpy as np

from hsijax.ops.padding import padded
from hsijax.parallel import hosts
from hsijax.parallel.devices import Round
from hsijax.parallel.pixel_blocks import on_one_cpu
from hsijax.pipeline.mapping.passes import Arrays, Passes
from hsijax.pipeline.mapping.pool import Pool
from hsijax.pipeline.mapping.preview import Preview
from hsijax.pipeline.mapping.tile_reader import READ_IN_STRIPS, TileReader
from hsijax.pipeline.novelty import in_blocks, novelty
from hsijax.pipeline.preparation.prepared_scene import PreparedScenes
from hsijax.pipeline.preparation.scene_cache import SceneCache, map_key, view_keys
from hsijax.pipeline.stage_calls import apply_each
from hsijax.pipeline.tiles import Piece
from hsijax.pipeline.views import FittedViews, all_narrow, heads_of, starts
from hsijax.scene import Window
from hsijax.stage import NO_SEED, Probabilities, Tile, is_pixelwise
from hsijax.storage.scratch import Scratch

_PLACES = 16  # floats' worth of masks, seeds and tickets that the host has for each pixel


class ClassifierPass:
    """Stores the probabilities, any novelty, and the smoother's guides."""

    def __init__(self, passes: Passes, window: Window, pool: Pool) -> None:
        self.passes, self.pool, self.model = passes, pool, passes.model
        model, self.wanted = self.model, [view for _, view in self.model.views]
        #: The projections that are taken while reading, so that no tile holds its bands.
        early = on_one_cpu() and all_narrow(self.wanted, len(model.bands.kept))
        self.heads = heads_of(self.wanted) if early else []

        # All that the smoother reads. At the scene's edge it keeps its size, and its programs.
        halo, whole = model.smoother_halo, passes.matched.scene.window
        extent = window.grow(halo.pixels).moved_into(whole).aligned(halo.stride)
        self.store = passes.scratch(extent, channels := sum(passes.widths))
        held = 4 * channels + _PLACES  # an accelerator's host holds only a strip of the bands
        sizes = model.classifier_halo, self._floats() + 3 * channels, held
        host = any(stage.host for stage in [model.classifier, *sum(self.wanted, ())])
        self.plan = plan = passes.plan(extent, whole, *sizes, host=host)

        own = model.fitted_views
        states = {view: passes.placed(view[-1], state, plan) for view, state in own.states.items()}
        self.fitted = FittedViews(dict(own.widths), states)
        self.state = passes.placed(model.classifier, model.classifier_state, plan)
        self.references = model.exemplars and passes.shared(in_blocks(model.exemplars), plan)
        inputs = model.exemplars.views if model.exemplars else model.classifier.views
        for name, view in sorted(model.views):
            if not inputs or name in inputs:
                pool.views[name] = np.zeros((0, own.widths[view]), np.float32)

    def run(self, preview: Preview, cache: SceneCache, prepared: PreparedScenes | None) -> Scratch:
        """``prepared`` is this scene as the model was fitted on it, if the ``cache`` has that."""
        passes, model, spread = self.passes, self.model, self.passes.spread
        piece, *others = self.plan.pieces
        alone = not others and spread.hosts == 1 and spread.devices[0] == jax.local_devices()[0]
        cache = cache if prepared and alone else SceneCache()
        keys = view_keys(model.bands, model.fitted_views, self.wanted)
        whole = piece.window == passes.matched.scene.window
        kept, found = cache.windows.kept.get((piece, *keys)), None
        if prepared and whole and all((piece.shape, key) in cache.whole for key in keys):
            # The fit on a small scene has computed its views, and often the probabilities too.
            preview.add(piece.window, *prepared.sample)
            valid = padded(prepared.sample.valid, piece.shape)
            kept = valid, [cache.whole[piece.shape, key] for key in keys]
            found = cache.last_map.get(map_key(model, piece.shape))
        reader = TileReader(passes, self.fitted, self.heads, preview)
        given = self.wanted if kept else self.heads or [()]

        def compute(
            tiles: Round, pieces: list[Piece], plain: list[Tile], read: list[Arrays]
        ) -> list[Arrays]:
            known = dict(zip(given, jax.device_put(tiles.join(read)), strict=True))
            images = self.fitted.apply(self.wanted, known, tile := tiles.join(plain), tiles)
            del known
            if not (kept or whole):  # a whole scene is read again, for its preview
                cache.windows.put((piece, *keys), (tile.valid, [images[v] for v in self.wanted]))
            views = {name: images[view] for name, view in model.views}
            return self._classify(tiles, pieces, plain, tile._replace(views=views), found)

        read = (lambda *_: kept) if kept else reader.read
        passes.fill(self.store, self.plan, read, compute, "Classifying")
        if spread.hosts > 1:
            preview.image = np.fmax.reduce(hosts.gathered_arrays(preview.image))
            self.pool.join_hosts()
        return self.store

    def _classify(
        self,
        tiles: Round,
        pieces: list[Piece],
        plain: list[Tile],
        tile: Tile,
        found: Probabilities | None,
    ) -> list[Arrays]:
        """What is stored of a round's tiles. Their pixels for the pool are picked on the way."""
        model, references, masks = self.model, self.references, [*map(_core_mask, pieces, plain)]
        cores, pooled = tiles.join(masks), {name: tile.views[name] for name in self.pool.views}
        if found is None:
            given = tile._replace(valid=cores) if is_pixelwise(model.classifier) else tile
            found = apply_each(tiles, model.classifier, self.state, given)
        self.pool.draw(tiles, pieces, masks, pooled)
        novel = [tiles.run(novelty, (references,), pooled, found, cores)] if references else []
        parts = tiles.part([found, *novel, *(tile.views[name] for name in model.smoother.guides)])
        for part, own in zip(parts, plain, strict=True):
            if novel:
                part[1] = np.where(own.seeds[..., None] == NO_SEED, part[1], 0)
            if not model.task.calibrated:  # zeros alone would mean no data
                part[0] = np.maximum(part[0], 1e-30)
        return parts

    def _floats(self) -> int:
        """For each pixel: the bands as stored, two tiles as read, and what the views make."""
        widths, bands = self.model.fitted_views.widths, self.passes.matched.scene.bands
        # The stages of a head run together, so no tile holds what lies between them.
        skipped = {own[:-1] for head in heads_of(self.wanted) for own in starts(head)}
        made = [width for start, width in widths.items() if start not in skipped - {*self.wanted}]
        read = sum(widths[head] for head in self.heads) or 2 * bands
        stored = 0 if self.passes.matched.scene.format in READ_IN_STRIPS else bands
        return stored + read + sum(made) + 2 * max(made)


def _core_mask(piece: Piece, tile: Tile) -> np.ndarray:
    mask = np.zeros(tile.valid.shape, bool)
    mask[piece.inside] = np.asarray(tile.valid)[piece.inside]
    return mask
