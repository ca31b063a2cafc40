"""The first step of fitting, which needs no labels: the scenes' bands, sample and fitted views."""

from collections.abc import Callable, Sequence
from dataclasses import InitVar, dataclass, field, replace
from functools import cached_property, partial
from itertools import compress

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


def prepare(scene: Scene, seed: int = 0, allowance: Allowance = USUAL) -> "PreparedScenes":
    sampled = sample_without_fill(scene, seed=seed)
    found = survey(scene, sampled.sample, allowance.bands)
    if allowance == USUAL:  # otherwise the first preparation has warned
        sampled.warn()
        warn_of(found, scene)
    gaps = find_gaps(scene, sampled.sample, found.bands.kept)
    values, cleaned = found.bands.select(sampled.sample), sampled.scene
    places = places_in(complete(values), sampled.windows, PLACES)
    scenes = SceneList(scene.name, [scene.shape], lambda _: cleaned)
    again = partial(prepare, scene, seed)
    return PreparedScenes(
        scenes, found.bands, values, places, seed, allowance, again, gaps, found.constants
    )


@dataclass(eq=False)
class PreparedScenes:
    """Scenes with their usable bands and their fitted views. All trials on them share one."""

    scenes: SceneList
    bands: Bands
    values: InitVar[np.ndarray]  # of the sample, in the kept bands and with NaN at invalid pixels
    places: np.ndarray  # the rows and columns of some pixels with data
    seed: int
    allowance: Allowance
    allowing: Callable[[Allowance], "PreparedScenes"]  # prepares them anew, for outlying labels
    gaps: Gaps = field(default_factory=Gaps)
    constants: dict[int, float] = field(default_factory=dict)  # of the bands dropped as constant

    def __post_init__(self, values: np.ndarray) -> None:
        self.budget = pixel_budget(self.scenes[0])
        self.whole = is_small(self.scenes[0]) and not self.scenes.places  # the sample is the scene
        self.bands = replace(self.bands, reach=self.allowance.reach)
        if pixels := self.allowance.pixels:
            added = self.scenes.read_pixels(*np.divmod(pixels, self.scenes.grid[1]))
            values = with_pixels(values, self.bands.select(added))
        self.sample = self.bands.clean(values)
        self._views: dict[int, FittedViews] = {}
        self._read: list[tuple[np.ndarray, np.ndarray]] = []  # the last labels, and their spectra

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
        return self.bands.clean(self.bands.select(self._stored(labels)[:, None]))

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
        odd = np.concatenate([differing(self.constants, self._stored(labels)) for labels in parts])
        missed = odd.any(axis=1) | ((far > REACH) & (far < allowance.counted))
        some = thin(np.concatenate([labels.ids for labels in parts])[missed], _ADDED)
        return allowance._replace(
            bands=tuple(compress(self.constants, odd.sum(axis=0))),
            pixels=tuple(flat[missed][some].tolist()),
        )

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

    def _stored(self, labels: Labels) -> np.ndarray:
        """In all bands, and not clipped. Folds often ask for parts of the same labels."""
        for flat, values in self._read:
            if np.isin(labels.flat, flat).all():
                return values[np.searchsorted(flat, labels.flat)]
        values = self.scenes.read_pixels(labels.rows, labels.cols)
        self._read = [(labels.flat, values), *self._read[:1]]
        return values.copy()
