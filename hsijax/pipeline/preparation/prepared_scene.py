"""The first step of fitting, which needs no labels: the scenes' bands, sample and fitted views."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import compress
from typing import NamedTuple

import jax
import numpy as np

from hsijax.bands.fill import sample_without_fill
from hsijax.bands.gaps import Gaps, find_gaps
from hsijax.bands.outliers import USUAL, Allowance, allowance_of, distances, with_pixels
from hsijax.bands.sample import is_small, pixel_budget, places_in
from hsijax.bands.survey import REACH, Bands, Masked, complete, differing, survey, warn_of
from hsijax.errors import warn
from hsijax.ops.padding import padded, padded_shape
from hsijax.pipeline.preparation.scene_list import SceneList
from hsijax.pipeline.radiometry import MOMENT_PIXELS, Radiometry, radiometry_of, some_of
from hsijax.pipeline.views import FittedViews, Images
from hsijax.recipes.recipe import View
from hsijax.scene import Labels, Scene
from hsijax.splits import thin
from hsijax.stage import Source, Tile

PLACES = 2000  # pixels that stand for the map
_ADDED = 256  # outlying labelled pixels that join a large scene's sample, at most


class SceneSample(NamedTuple):
    """What is read of the scenes for statistics."""

    scenes: SceneList
    bands: Bands
    values: np.ndarray  # in the kept bands, with NaN at invalid pixels
    places: np.ndarray  # the rows and columns of some pixels with data
    budget: int  # the most pixels that fitting holds at once
    whole: bool = False  # the sample is the one scene
    gaps: Gaps = Gaps()
    constants: Mapping[int, float] = {}  # of the bands that were dropped as constant


class _Spectra(NamedTuple):
    flat: np.ndarray
    masked: Masked
    differing: np.ndarray  # in each of the bands that were dropped as constant


def prepare(scene: Scene, seed: int = 0) -> "PreparedScenes":
    return PreparedScenes(partial(_sample_of, scene, seed), seed)


class PreparedScenes:
    """Scenes with their usable bands and their fitted views. All trials on them share one.

    Only labels on outlying pixels need another, which ``allowing`` gives.
    """

    def __init__(
        self, read: Callable[[Allowance], SceneSample], seed: int, allowance: Allowance = USUAL
    ) -> None:
        found, self._read, self.seed, self.allowance = read(allowance), read, seed, allowance
        self.scenes, self.places, self.budget = found.scenes, found.places, found.budget
        self.whole, self.gaps, self._constants = found.whole, found.gaps, dict(found.constants)
        self.bands, values = replace(found.bands, reach=allowance.reach), found.values
        if allowance.pixels:
            added = self.scenes.read_pixels(*np.divmod(allowance.pixels, self.scenes.grid[1]))
            values = with_pixels(values, self.bands.select(added))
        self.sample = self.bands.clean(values)
        self._views: dict[int, FittedViews] = {}
        self._spectra: list[_Spectra] = []

    @property
    def source(self) -> Source:
        several = bool(self.scenes.places)
        return Source(self.scenes[0], self.bands.wavelengths, self.bands.widths, several)

    def views(self, bands: int) -> FittedViews:
        """Those that were fitted on the kept bands, padded to so many."""
        return self._views.setdefault(bands, FittedViews({(): bands}))

    def fit_views(
        self, wanted: Sequence[View], bands: int = 0, *, padding: bool = False, images: bool = True
    ) -> Images:
        """Fit the views, and return their ``images`` on the sample."""
        shape = padded_shape(self.sample.valid.shape) if padding else self.sample.valid.shape
        bands = bands or len(self.bands.kept)
        image = jax.device_put(padded(self.sample.image, (*shape, bands)))
        tile = Tile.of(padded(self.sample.valid, shape), fitted=True)
        given = wanted, image, tile, jax.device_put(padded(self.ordinary, shape)), self.source
        return self.views(bands).fit(self.seed, *given, images=images)

    def spectra(self, labels: Labels) -> Masked:
        """The labelled pixels, as an image of one column."""
        if self.whole:
            return Masked(*(part[labels.rows, labels.cols, None] for part in self.sample))
        return self._read_at(labels).masked

    def allowance_for(self, train: Labels, validation: Labels | None = None) -> Allowance:
        """What keeps these labelled pixels as they are. Test labels must not be among them."""
        parts = [labels for labels in (train, validation) if labels]
        far = np.concatenate([self._distances(labels) for labels in parts])
        classes = np.unique(np.concatenate([labels.classes for labels in parts]))
        allowance = allowance_of(far, np.concatenate([labels.holds(classes) for labels in parts]))
        flat = np.concatenate([labels.flat for labels in parts])
        if len(spikes := flat[far > allowance.reach]):
            warn(
                f"{self.scenes.name} has spikes far beyond the rest of their class at "
                f"{len(spikes)} of the labelled pixels. They are clipped, like saturated pixels. "
                "If they are a material, label three of its pixels or more."
            )
        if self.whole:
            return allowance
        # A sample may have missed a rare material, and a projection would then lose its direction.
        odd = np.concatenate([self._read_at(labels).differing for labels in parts])
        missed = odd.any(axis=1) | ((far > REACH) & (far < allowance.counted))
        some = thin(np.concatenate([labels.ids for labels in parts])[missed], _ADDED)
        return allowance._replace(
            bands=tuple(compress(self._constants, odd.sum(axis=0))),
            pixels=tuple(flat[missed][some].tolist()),
        )

    def allowing(self, allowance: Allowance) -> "PreparedScenes":
        return PreparedScenes(self._read, self.seed, allowance)

    @cached_property
    def ordinary(self) -> np.ndarray:
        return replace(self.bands, reach=self.allowance.counted).ordinary(self.sample)

    @cached_property
    def radiometry(self) -> Radiometry:
        """Whatever was labelled: it is compared with that of scenes without labels."""
        usual = self.ordinary
        if self.allowance.counted != REACH:
            usual = replace(self.bands, reach=REACH).ordinary(self.sample)
        pixels = self.sample.image.reshape(usual.size, -1)
        return radiometry_of(pixels[some_of(np.flatnonzero(usual), MOMENT_PIXELS)])

    def _distances(self, labels: Labels) -> np.ndarray:
        image, valid = self.spectra(labels)
        found = np.where(valid[:, 0], distances(self.bands, image[:, 0]), 0)
        if (clipped := found > 0.9 * self.bands.reach).any():
            stored = self.scenes.read_pixels(labels.rows[clipped], labels.cols[clipped])
            found[clipped] = distances(self.bands, self.bands.select(stored))
        return found

    def _read_at(self, labels: Labels) -> _Spectra:
        for flat, masked, odd in self._spectra:  # folds ask for parts of the same labels, often
            if np.isin(labels.flat, flat).all():
                index = np.searchsorted(flat, labels.flat)
                return _Spectra(labels.flat, Masked(*(part[index] for part in masked)), odd[index])
        values = self.scenes.read_pixels(labels.rows, labels.cols)
        odd = differing(self._constants, values)
        read = _Spectra(labels.flat, self.bands.clean(self.bands.select(values[:, None])), odd)
        self._spectra = [read, *self._spectra[:1]]
        return read


def _sample_of(scene: Scene, seed: int, allowance: Allowance) -> SceneSample:
    sampled = sample_without_fill(scene, seed=seed)
    found = survey(scene, sampled.sample, allowance.bands)
    if allowance == USUAL:  # otherwise the first preparation has warned
        sampled.warn()
        warn_of(found, scene)
    values = found.bands.select(sampled.sample)
    return SceneSample(
        SceneList.of_one(sampled.scene),
        found.bands,
        values,
        places_in(complete(values), sampled.windows, PLACES),
        pixel_budget(scene),
        is_small(scene),
        find_gaps(scene, sampled.sample, found.bands.kept),
        found.constants,
    )
