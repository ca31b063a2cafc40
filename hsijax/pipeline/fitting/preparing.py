"""The first step of fitting: all that needs no labels."""

from collections.abc import Iterable
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from hsijax.io.bands.fill import sample_without_fill
from hsijax.io.bands.sampling import is_small
from hsijax.io.bands.survey import Masked, survey, warn_of
from hsijax.pipeline.views import FittedViews
from hsijax.recipes.recipe import View
from hsijax.scene import Labels, Scene
from hsijax.shapes import Image
from hsijax.stage import Source, Tile


class PreparedScene:
    """A scene with its usable bands and its fitted views. All trials on the scene share one."""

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

    def fit_views(self, wanted: Iterable[View]) -> dict[View, Image]:
        """Fit the views, and return their images on the sample."""
        tile = Tile.of(self.sample.valid, fitted=True)
        key, image = jax.random.key(self.seed), jnp.asarray(self.sample.image)
        return self.views.fit(key, wanted, image, tile, self.ordinary, self.source)

    def spectra(self, labels: Labels) -> Masked:
        """The labelled pixels, as an image of one column."""
        if is_small(self.scene):
            return Masked(*(part[labels.rows, labels.cols, None] for part in self.sample))
        for flat, masked in self._read:  # folds ask for parts of the same labels, again and again
            if np.isin(labels.flat, flat).all():
                return Masked(*(part[np.searchsorted(flat, labels.flat)] for part in masked))
        self._read = [(labels.flat, self.bands.read_pixels(self.scene, labels)), *self._read[:1]]
        return self._read[0][1]

    @cached_property
    def ordinary(self) -> np.ndarray:
        return self.bands.ordinary(self.sample)
