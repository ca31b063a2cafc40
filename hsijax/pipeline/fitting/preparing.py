"""The label-free side of fitting: bands, fitted views, and the tile that stages are fitted on."""

from collections.abc import Iterable
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from hsijax import progress
from hsijax.io.bands.fill import sample_without_fill
from hsijax.io.bands.sampling import is_small, pixel_budget
from hsijax.io.bands.survey import Masked, survey, warn_of
from hsijax.pipeline.fitting.mosaic import Mosaic, lay_out
from hsijax.pipeline.tiling import Piece, pieces, read_ahead
from hsijax.pipeline.views import FittedViews
from hsijax.recipes.recipe import View, Views
from hsijax.scene import Labels, Scene
from hsijax.stage import Halo, Image, Source, Tile

_CORE = 128


class Groundwork:
    """What is learned from a scene without labels. All trials on the scene share one."""

    def __init__(self, scene: Scene, seed: int = 0) -> None:
        sampled = sample_without_fill(scene, seed=seed)
        sampled.warn()
        self.scene, self.seed, sample = sampled.scene, seed, sampled.sample
        found = survey(scene, sample)
        warn_of(found, scene)
        self.bands = found.bands
        self.sample = self.bands.clean(self.bands.select(sample))
        self.source = Source(self.scene, self.bands.wavelengths, self.bands.widths)
        self.views = FittedViews()
        self._read: list[tuple[np.ndarray, Masked]] = []

    def fit_views(self, chains: Iterable[View]) -> dict[View, Image]:
        """Fit the chains, and return their outputs on the sample."""
        tile = Tile.of(self.sample.valid, fitted=True)
        image = jnp.asarray(self.sample.image)
        return self.views.fit(
            jax.random.key(self.seed), chains, image, tile, self.ordinary, self.source
        )

    def spectra(self, labels: Labels) -> Masked:
        """The labelled pixels, as an image of one column."""
        if is_small(self.scene):
            return Masked(*(part[labels.rows, labels.cols, None] for part in self.sample))
        for flat, block in self._read:  # folds ask for parts of the same labels, again and again
            if np.isin(labels.flat, flat).all():
                return Masked(*(part[np.searchsorted(flat, labels.flat)] for part in block))
        self._read = [(labels.flat, self.bands.read_pixels(self.scene, labels)), *self._read[:1]]
        return self._read[0][1]

    @cached_property
    def ordinary(self) -> np.ndarray:
        return self.bands.ordinary(self.sample)


class Workspace:
    """The tile that stages are fitted on: a small scene itself, or a mosaic of the labelled."""

    def __init__(
        self,
        groundwork: Groundwork,
        *labelled: Labels,
        pixels: int | None = None,
        context: Halo = Halo(),
    ) -> None:
        self.groundwork, scene = groundwork, groundwork.scene
        self._outputs: dict[View, Image] = {}
        self._mosaic: Mosaic | None = None
        self.valid = groundwork.sample.valid
        if not is_small(scene):
            self._flat = np.unique(np.concatenate([labels.flat for labels in labelled]))
            self._rows, self._cols = np.divmod(self._flat, scene.cols)
            self._mosaic = lay_out(
                scene.window, self._rows, self._cols, pixels or pixel_budget(scene) // 2, context
            )
            self.valid = np.zeros(self._mosaic.shape, bool)

    def locate(self, labels: Labels) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rows and columns in the tile, and whether each pixel has its true neighbours there."""
        if self._mosaic is None:
            return labels.rows, labels.cols, np.ones(len(labels), bool)
        index = np.searchsorted(self._flat, labels.flat)
        return self._mosaic.rows[index], self._mosaic.cols[index], self._mosaic.surrounded[index]

    def prepare(self, all_views: Iterable[Views]) -> None:
        """Compute several sets of views together, so that they share what they can."""
        chains = (chain for views in all_views for _, chain in views)
        missing = [chain for chain in dict.fromkeys(chains) if chain not in self._outputs]
        if missing and self._mosaic is None:
            self._outputs |= self.groundwork.fit_views(missing)
        elif missing:
            if not all(chain in self.groundwork.views.widths for chain in missing):
                self.groundwork.fit_views(missing)
            self._outputs |= self._gather(missing)

    def tile(self, views: Views) -> Tile:
        self.prepare([views])
        outputs = {name: self._outputs[chain] for name, chain in views}
        return jax.device_put(Tile.of(self.valid, outputs, fitted=True))

    def _gather(self, chains: list[View]) -> dict[View, Image]:
        """Compute views over the pieces of the scene that hold a part of the mosaic."""
        assert self._mosaic is not None
        mosaic, ground = self._mosaic, self.groundwork
        loose = np.flatnonzero(~mosaic.surrounded)

        def overlaps(piece: Piece) -> tuple[list[tuple[slice, ...]], np.ndarray]:
            copies: list[tuple[slice, ...]] = []
            for source, target in mosaic.regions:
                if min((common := source.intersect(piece.core)).shape):
                    moved = common.relative_to(source.relative_to(target))
                    copies.append((*common.relative_to(piece.window).slices, *moved.slices))
            return copies, loose[piece.core.holds(self._rows[loose], self._cols[loose])]

        halo = ground.views.halo(chains)
        planned = pieces(ground.scene.shape, halo, (_CORE + 2 * halo.pixels) ** 2)
        needed = {p: parts for p in planned if (parts := overlaps(p))[0] or len(parts[1])}
        targets = [np.zeros((*mosaic.shape, ground.views.widths[c]), np.float32) for c in chains]
        with progress.task("Reading around the labels", len(needed)) as advance:
            for piece, block in read_ahead(
                needed, lambda p: ground.bands.read(ground.scene, p.window)
            ):
                tile = Tile.of(block.valid, origin=piece.window[:2], fitted=True)
                outputs = ground.views.apply(chains, jnp.asarray(block.image), tile)
                sources = [np.asarray(outputs[chain]) for chain in chains]
                copies, held = needed[piece]
                inside = self._rows[held] - piece.window.row, self._cols[held] - piece.window.col
                for source, target in zip(
                    [block.valid, *sources], [self.valid, *targets], strict=True
                ):
                    for copy in copies:
                        target[copy[2:]] = source[copy[:2]]
                    target[mosaic.rows[held], mosaic.cols[held]] = source[inside]
                advance(1)
        return {chain: jnp.asarray(targets.pop(0)) for chain in chains}
