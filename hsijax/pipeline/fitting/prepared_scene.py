"""The first step of fitting: a scene's bands, statistics and views."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import compress
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from hsijax.bands.fill import sample_without_fill
from hsijax.bands.gaps import find_gaps
from hsijax.bands.outliers import USUAL, Allowance, allowance_of, distances, with_pixels
from hsijax.bands.sample import is_small, places_in
from hsijax.bands.survey import REACH, Bands, Masked, complete, differing, survey, warn_of
from hsijax.errors import warn
from hsijax.features.joined import padded_bands
from hsijax.ops.padding import padded, shape_rung
from hsijax.pipeline.fitting.band_limit import check_sample
from hsijax.pipeline.radiometry import MOMENT_PIXELS, Radiometry, radiometry_of, some_of
from hsijax.pipeline.views import FittedViews
from hsijax.recipes.recipe import View
from hsijax.scene import Labels, Scene, Window
from hsijax.shapes import Image
from hsijax.splits import thin
from hsijax.stage import Source, Tile

PLACES = 2000  # pixels that stand for the map
_ADDED = 256  # outlying labelled pixels that join a large scene's sample, at most


class _Read(NamedTuple):
    flat: np.ndarray
    masked: Masked
    differing: np.ndarray  # in each of the bands that were dropped as constant


class PreparedScene:
    """A scene with its usable bands and its fitted views. All trials on the scene share one.

    Only labels on outlying pixels need another, which ``allowing`` gives.
    """

    def __init__(
        self, scene: Scene, seed: int = 0, room: int = 0, allowance: Allowance = USUAL
    ) -> None:
        sampled = sample_without_fill(scene, seed=seed)
        found = survey(scene, sampled.sample, allowance.bands)
        if allowance == USUAL:  # otherwise the first preparation has warned
            sampled.warn()
            warn_of(found, scene)
        self.gaps = find_gaps(scene, sampled.sample, found.bands.kept)
        sample = found.bands.select(sampled.sample)
        self.places = places_in(complete(sample), sampled.windows, PLACES)
        self._hold(sampled.scene, found.bands, sample, seed, allowance)
        self.room, self._constants = room, found.constants
        self._again: Callable[[Allowance], PreparedScene]
        self._again = partial(PreparedScene, scene, seed, room)

    @classmethod
    def joined(
        cls,
        scene: Scene,
        bands: Bands,
        sample: np.ndarray,
        places: np.ndarray,
        seed: int,
        allowance: Allowance = USUAL,
    ) -> Self:
        """Of several scenes, which lie in ``scene`` at its extents. ``sample`` has kept bands."""
        prepared = cls.__new__(cls)
        prepared._hold(scene, bands, sample.copy(), seed, allowance, scene.extents)
        prepared.places = places
        prepared._again = partial(cls.joined, scene, bands, sample, places, seed)
        return prepared

    def _hold(
        self,
        scene: Scene,
        bands: Bands,
        sample: np.ndarray,
        seed: int,
        allowance: Allowance,
        parts: Sequence[Window] = (),
    ) -> None:
        self.scene, self.seed, self.allowance = scene, seed, allowance
        self.bands = replace(bands, reach=allowance.reach)
        if allowance.pixels:
            added = scene.read_pixels(*np.divmod(allowance.pixels, scene.cols))
            sample = with_pixels(sample, bands.select(added))
        self.sample = self.bands.clean(sample)
        self.room = 0  # bytes for ``pieces`` and ``windows``
        self.other: PreparedScene | None = None  # the last that ``allowing`` made
        self._constants = dict[int, float]()
        self.extents = tuple(parts) or (scene.window,)  # of each scene
        self.whole = is_small(scene) and not parts  # the sample is the scene
        self.source = Source(self.scene, self.bands.wavelengths, self.bands.widths)
        self.views = FittedViews(widths={(): len(bands.kept)})
        #: The views of a whole scene, by the shape that it was padded to.
        self.images: dict[tuple[int, int], dict[View, Image]] = {}
        #: Those of the pieces of a large scene that were last needed.
        self.pieces: dict[Any, list[np.ndarray]] = {}
        #: The mask and views of the windows that were last mapped, by place and padded shape.
        self.windows: dict[Any, tuple[np.ndarray, dict[View, Image]]] = {}
        #: The last model's classifier, as its state and its probabilities on the whole scene.
        self.last_map: tuple[Any, Any] = None, None
        self._read: list[_Read] = []

    def fit_views(
        self, wanted: Iterable[View], *, padding: bool = False, images: bool = True
    ) -> dict[View, Image]:
        """Fit the views, and return their ``images`` on the sample."""
        wanted, size = list(wanted), self.sample.image.shape
        check_sample(self.scene.name, self.sample.valid.size, size[2])
        size = (*shape_rung(size[:2]), padded_bands(wanted, size[2])) if padding else size
        image = jax.device_put(padded(self.sample.image, size))
        tile = Tile.of(padded(self.sample.valid, size[:2]), fitted=True)
        key, ordinary = jax.random.key(self.seed), padded(self.ordinary, size[:2])
        return self.views.fit(key, wanted, image, tile, ordinary, self.source, images=images)

    def keep_window(self, window: Window, valid: np.ndarray, images: dict[View, Image]) -> None:
        """In half of the room, from which the oldest go. One that needs more is not kept."""
        if (size := bytes_of(images)) <= self.room // 2:
            while size + bytes_of([*self.windows.values()]) > self.room // 2 and self.windows:
                del self.windows[next(iter(self.windows))]
            self.windows[window, valid.shape] = valid, images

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
                f"{self.scene.name} has spikes far beyond the rest of their class at "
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

    def allowing(self, allowance: Allowance) -> "PreparedScene":
        if allowance == self.allowance:
            return self
        if self.other is None or self.other.allowance != allowance:
            self.other, self.pieces, self.windows = None, {}, {}  # the other takes over the room
            self.other = self._again(allowance)
        return self.other

    def _distances(self, labels: Labels) -> np.ndarray:
        image, valid = self.spectra(labels)
        found = np.where(valid[:, 0], distances(self.bands, image[:, 0]), 0)
        if (clipped := found > 0.9 * self.bands.reach).any():
            stored = self.scene.read_pixels(labels.rows[clipped], labels.cols[clipped])
            found[clipped] = distances(self.bands, self.bands.select(stored))
        return found

    def _read_at(self, labels: Labels) -> _Read:
        for flat, masked, odd in self._read:  # folds ask for parts of the same labels, repeatedly
            if np.isin(labels.flat, flat).all():
                index = np.searchsorted(flat, labels.flat)
                return _Read(labels.flat, Masked(*(part[index] for part in masked)), odd[index])
        values = self.scene.read_pixels(labels.rows, labels.cols)
        odd = differing(self._constants, values)
        read = _Read(labels.flat, self.bands.clean(self.bands.select(values[:, None])), odd)
        self._read = [read, *self._read[:1]]
        return read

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


def bytes_of(values: Any) -> int:
    if isinstance(values, dict | list | tuple):
        return sum(map(bytes_of, values.values() if isinstance(values, dict) else values))
    return int(values.nbytes)
