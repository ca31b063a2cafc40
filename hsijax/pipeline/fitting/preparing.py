"""The first step of fitting: all that needs no labels."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, Self

import jax
import numpy as np

from hsijax.bands.fill import sample_without_fill
from hsijax.bands.gaps import find_gaps
from hsijax.bands.sampling import is_small, places_in
from hsijax.bands.survey import Bands, Masked, survey, warn_of
from hsijax.features.joined import padded_bands
from hsijax.ops.ladder import padded, shape_rung
from hsijax.pipeline.radiometry import MOMENT_PIXELS, Radiometry, radiometry_of, some_of
from hsijax.pipeline.views import FittedViews
from hsijax.recipes.recipe import View
from hsijax.scene import Labels, Scene, Window
from hsijax.shapes import Image
from hsijax.stage import Source, Tile

PLACES = 2000  # pixels that stand for the map


class PreparedScene:
    """A scene with its usable bands and its fitted views. All trials on the scene share one."""

    room = 0  # bytes for ``pieces`` and ``windows``

    def __init__(self, scene: Scene, seed: int = 0, room: int = 0) -> None:
        sampled = sample_without_fill(scene, seed=seed)
        sampled.warn()
        found = survey(scene, sampled.sample)
        warn_of(found, scene)
        self.room = room
        self.gaps = find_gaps(scene, sampled.sample, found.bands.kept)
        self._hold(sampled.scene, found.bands, found.bands.select(sampled.sample), seed)
        self.places = places_in(self.sample.valid, sampled.windows, PLACES)

    @classmethod
    def joined(
        cls, scene: Scene, bands: Bands, sample: np.ndarray, places: np.ndarray, seed: int
    ) -> Self:
        """Of several scenes, which lie in ``scene`` at its extents. ``sample`` has kept bands."""
        prepared = cls.__new__(cls)
        prepared._hold(scene, bands, sample, seed, scene.extents)
        prepared.places = places
        return prepared

    def _hold(
        self,
        scene: Scene,
        bands: Bands,
        sample: np.ndarray,
        seed: int,
        parts: Sequence[Window] = (),
    ) -> None:
        self.scene, self.bands, self.seed, self.sample = scene, bands, seed, bands.clean(sample)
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
        self._read: list[tuple[np.ndarray, Masked]] = []

    def fit_views(
        self, wanted: Iterable[View], *, padding: bool = False, images: bool = True
    ) -> dict[View, Image]:
        """Fit the views, and return their ``images`` on the sample."""
        wanted, size = list(wanted), self.sample.image.shape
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
        for flat, masked in self._read:  # folds ask for parts of the same labels, again and again
            if np.isin(labels.flat, flat).all():
                return Masked(*(part[np.searchsorted(flat, labels.flat)] for part in masked))
        self._read = [(labels.flat, self.bands.read_pixels(self.scene, labels)), *self._read[:1]]
        return self._read[0][1]

    @cached_property
    def ordinary(self) -> np.ndarray:
        return self.bands.ordinary(self.sample)

    @cached_property
    def radiometry(self) -> Radiometry:
        pixels = self.sample.image.reshape(self.ordinary.size, -1)
        return radiometry_of(pixels[some_of(np.flatnonzero(self.ordinary), MOMENT_PIXELS)])


def bytes_of(values: Any) -> int:
    if isinstance(values, dict | list | tuple):
        return sum(map(bytes_of, values.values() if isinstance(values, dict) else values))
    return int(values.nbytes)
