"""The first pass over a scene: views, probabilities and novelty."""

import jax
import numpy as np

from hsijax.ops.padding import padded
from hsijax.parallel import hosts
from hsijax.parallel.devices import Round, shared
from hsijax.parallel.pixel_blocks import on_one_cpu
from hsijax.pipeline.mapping.passes import Passes, core_of
from hsijax.pipeline.mapping.pool import Pool
from hsijax.pipeline.mapping.preview import Preview
from hsijax.pipeline.mapping.rounds import fill
from hsijax.pipeline.mapping.tile_reader import ReadTile, TileReader
from hsijax.pipeline.novelty import in_blocks, novelty
from hsijax.pipeline.preparation.prepared_scene import PreparedScenes
from hsijax.pipeline.preparation.scene_cache import SceneCache, Store, map_key, view_keys
from hsijax.pipeline.stage_calls import apply_each
from hsijax.pipeline.tiles import Piece
from hsijax.pipeline.views import FittedViews, Images, all_narrow, heads_of, starts
from hsijax.stage import NO_SEED, Probabilities, Tile, is_pixelwise
from hsijax.storage.scratch import Scratch

_PLACES = 16  # floats' worth of masks, seeds and tickets that the host has for each pixel


class ClassifierPass:
    """Stores the probabilities, any novelty, and the smoother's guides."""

    def __init__(self, passes: Passes, preview: Preview, pool: Pool) -> None:
        self.passes, self.preview, self.pool, self.model = passes, preview, pool, passes.model
        model, self.wanted = self.model, [view for _, view in self.model.views]
        self.keys = view_keys(model.bands, model.fitted_views, self.wanted)
        #: The projections that are taken while reading, so that no tile holds its bands.
        early = on_one_cpu() and all_narrow(self.wanted, len(model.bands.kept))
        self.heads = heads_of(self.wanted) if early else []

        channels = passes.channels + sum(passes.guide_widths.values())
        held = 4 * channels + _PLACES  # an accelerator's host holds only a strip of the bands
        sizes = model.classifier_halo, self._floats() + 3 * channels, held
        host = any(stage.host for stage in [model.classifier, *sum(self.wanted, ())])
        self.plan = passes.plan(passes.classified, passes.matched.scene.window, *sizes, host=host)
        self.store = passes.scratch(passes.classified, channels)

        self.state = passes.placed(model.classifier, model.classifier_state, self.plan)
        devices = passes.spread.devices_for(self.plan)
        self.references = model.exemplars and shared(in_blocks(model.exemplars), devices)
        inputs = model.exemplars.views if model.exemplars else model.classifier.views
        self.pooled = [name for name, _ in model.views if not inputs or name in inputs]

    def run(self, cache: SceneCache, prepared: PreparedScenes | None) -> Scratch:
        """``prepared`` is this scene as the model was fitted on it, if the ``cache`` has that."""
        spread = self.passes.spread
        alone = len(self.plan) == spread.hosts == 1 and spread.devices[0] == jax.local_devices()[0]
        if not (prepared and alone and self._from_cache(cache, prepared)):
            self._compute(cache.windows if prepared and alone else Store(0))
        if spread.hosts > 1:
            self.preview.image = np.fmax.reduce(hosts.gathered_arrays(self.preview.image))
            views, widths = dict(self.model.views), self.model.fitted_views.widths
            self.pool.join_hosts({name: widths[views[name]] for name in self.pooled})
        return self.store

    def _from_cache(self, cache: SceneCache, prepared: PreparedScenes) -> bool:
        """The fit on a small scene has computed its views, and often the probabilities too."""
        (piece,), found = self.plan, None
        valid, images = cache.windows.kept.get((piece, *self.keys), (None, None))
        if piece.window == self.passes.matched.scene.window:  # its preview is needed too
            if not all((piece.shape, key) in cache.whole for key in self.keys):
                return False
            self.preview.add(piece.window, prepared.sample)
            valid = padded(prepared.sample.valid, piece.shape)
            images = [cache.whole[piece.shape, key] for key in self.keys]
            found = cache.last_map.get(map_key(self.model, piece.shape))
        if images:
            tiles = Round(self.passes.spread.devices[:1], 1)
            tile = self.passes.tile(piece.window, valid)
            views = dict(zip(self.wanted, images, strict=True))
            self.store.write(piece.core, *self._classify(tiles, [piece], [tile], views, found))
        return bool(images)

    def _compute(self, windows: Store) -> None:
        passes, own = self.passes, self.model.fitted_views
        states = {v: passes.placed(v[-1], state, self.plan) for v, state in own.states.items()}
        fitted, shape = FittedViews(dict(own.widths), states), self.plan[0].shape
        reader = TileReader(passes.matched, fitted, self.heads, shape, self.preview, passes.budget)

        def compute(tiles: Round, pieces: list[Piece], read: list[ReadTile]) -> list[np.ndarray]:
            plain = [passes.tile(p.window, r.valid) for p, r in zip(pieces, read, strict=True)]
            joined = jax.device_put(tiles.join([own.images for own in read]))
            known = dict(zip(self.heads or [()], joined, strict=True))
            images = fitted.apply(self.wanted, known, tiles.join(plain), tiles)
            del joined, known
            windows.put((pieces[0], *self.keys), (read[0].valid, [images[v] for v in self.wanted]))
            return self._classify(tiles, pieces, plain, images)

        fill(passes.spread, self.store, self.plan, reader.read, compute, "Classifying")

    def _classify(
        self,
        tiles: Round,
        pieces: list[Piece],
        plain: list[Tile],
        images: Images,
        found: Probabilities | None = None,
    ) -> list[np.ndarray]:
        """The cores of a round's tiles. Their pixels for the pool are picked on the way."""
        model, views = self.model, {name: images[view] for name, view in self.model.views}
        references, masks = self.references, [*map(_core_mask, pieces, plain)]
        tile, cores = tiles.join(plain)._replace(views=views), tiles.join(masks)
        if found is None:
            given = tile._replace(valid=cores) if is_pixelwise(model.classifier) else tile
            found = apply_each(tiles, model.classifier, self.state, given)
        pooled = {name: views[name] for name in self.pooled}
        self.pool.draw(tiles, pieces, masks, pooled)
        novel = [tiles.run(novelty, (references,), pooled, found, cores)] if references else []
        parts = tiles.part([found, *novel, *(views[name] for name in self.passes.guide_widths)])
        for part, own in zip(parts, plain, strict=True):
            if novel:
                part[1] = np.where(own.seeds[..., None] == NO_SEED, part[1], 0)
            if not model.task.calibrated:  # zeros alone would mean no data
                part[0] = np.maximum(part[0], 1e-30)
        return list(map(core_of, pieces, parts, plain))

    def _floats(self) -> int:
        """For each pixel: the bands as stored, two tiles as read, and what the views make."""
        widths, bands = self.model.fitted_views.widths, self.passes.matched.scene.bands
        never = {
            own[:-1] for head in heads_of(self.wanted) for own in starts(head)
        }  # no tile holds these
        made = [width for start, width in widths.items() if start not in never - {*self.wanted}]
        read = sum(widths[head] for head in self.heads) or 2 * bands
        return bands + read + sum(made) + 2 * max(made)


def _core_mask(piece: Piece, tile: Tile) -> np.ndarray:
    mask = np.zeros(tile.valid.shape, bool)
    mask[piece.inside] = np.asarray(tile.valid)[piece.inside]
    return mask
