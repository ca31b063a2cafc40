"""The one tile that classifiers and smoothers are fitted on."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Self

import jax
import numpy as np
from jaxtyping import PyTree

from hsijax.bands.outliers import Allowance
from hsijax.ops.padding import MANY_BANDS, padded, padded_shape
from hsijax.parallel.devices import shared
from hsijax.parallel.jobs import Placement
from hsijax.pipeline.preparation.ground_views import GroundViews
from hsijax.pipeline.preparation.label_views import LabelViews, check_bands
from hsijax.pipeline.preparation.prepared_scene import PreparedScenes
from hsijax.pipeline.preparation.scene_cache import SceneCache, view_keys
from hsijax.pipeline.preparation.tile_layout import Layout, enough, lay_out
from hsijax.pipeline.views import FittedViews, Images, padded_bands
from hsijax.recipes.recipe import Recipe, View, Views
from hsijax.scene import Labels, Window
from hsijax.stage import Halo, Tile

_SAMPLE_COPIES = 7  # that fitting the views holds at its peak, as measured


@dataclass(eq=False)
class TrainingTile:
    """A small scene whole. Of a large one, or several, the labels' surroundings side by side.

    Its views are computed when they are first asked for.
    """

    prepared: PreparedScenes
    layout: Layout | None  # of the surroundings
    recipes: Sequence[Recipe]
    padding: bool
    cache: SceneCache
    placement: Placement
    _images: Images = field(default_factory=dict, init=False)
    _placed: dict[tuple[View | None, int], PyTree] = field(default_factory=dict, init=False)
    _readers: dict[tuple[View, ...], Callable[[Window], np.ndarray]] = field(
        default_factory=dict, init=False
    )

    @classmethod
    def around(
        cls,
        labelled: Sequence[Labels],
        prepared: PreparedScenes,
        recipes: Sequence[Recipe],
        cache: SceneCache,
        placement: Placement,
        *,
        pixels: int | None = None,
    ) -> Self:
        """For a sweep, which compiles once, ``pixels`` gives its size, and it is not padded."""
        layout, extents = None, prepared.scenes.extents
        if not prepared.whole:
            budget = pixels or prepared.budget // 2
            if prepared.scenes.places and not any(recipe.neighbours for recipe in recipes):
                budget = min(budget, enough([own.shape for own in extents]))  # the rest still train
            context = reduce(Halo.beside, (recipe.context for recipe in recipes))
            flat = np.unique(np.concatenate([labels.flat for labels in labelled]))
            layout = lay_out(extents, *np.divmod(flat, prepared.scenes.grid[1]), budget, context)
        padding = not pixels and recipes[0].paddable and prepared.bands.total <= MANY_BANDS
        return cls(prepared, layout, recipes, padding, cache, placement)

    @cached_property
    def valid(self) -> np.ndarray:
        """Of a layout, gathering the first views marks the valid pixels."""
        valid = np.zeros(self.layout.shape, bool) if self.layout else self.prepared.sample.valid
        return padded(valid, padded_shape(valid.shape)) if self.padding else valid

    @cached_property
    def fitted_views(self) -> FittedViews:
        bands, views = len(self.prepared.bands.kept), self.recipes[0].views
        return self.prepared.views(padded_bands(views, bands) if self.padding else bands)

    def allowing(self, allowance: Allowance) -> Self:
        """The tile for labels that need this allowance. Unless they lie far out, it is this."""
        if allowance == self.prepared.allowance:
            return self
        return replace(self, prepared=self.cache.allowing(self.prepared, allowance))

    def locate(self, labels: Labels) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rows and columns in the tile, and whether each pixel has its true neighbours there."""
        if self.layout is None:
            return labels.rows, labels.cols, np.ones(len(labels), bool)
        index = np.searchsorted(self.layout.sources @ [labels.shape[1], 1], labels.flat)
        rows, cols = self.layout.places[index].T
        return rows, cols, self.layout.surrounded[index]

    def compute(self, all_views: Iterable[Views]) -> None:
        """Compute several sets of views together, so that they share what they can."""
        wanted = dict.fromkeys(view for views in all_views for _, view in views)
        if missing := [view for view in wanted if view not in self._images]:
            name, (rows, cols, bands) = self.prepared.scenes.name, self.prepared.sample.image.shape
            check_bands(name, bands, _SAMPLE_COPIES * rows * cols, self.placement.memory)
            self._images |= (
                self._gathered(missing, self.layout) if self.layout else self._whole(missing)
            )

    def tile(self, views: Views, *, everywhere: bool = False) -> Tile:
        """On the first device, or on all. Each array is placed once."""
        self.compute([views])
        devices = jax.local_devices()[: None if everywhere else 1]

        def placed(view: View | None) -> PyTree:
            if (key := (view, len(devices))) not in self._placed:
                value = Tile.of(self.valid, fitted=True) if view is None else self._images[view]
                self._placed[key] = shared(value, devices)
            return self._placed[key]

        return placed(None)._replace(views={name: placed(view) for name, view in views})

    def reader(self, wanted: Sequence[View]) -> Callable[[Window], np.ndarray]:
        """It gives these views joined, anywhere in the scenes, and NaN where there is no data."""
        if (key := tuple(wanted)) not in self._readers:
            if self.layout:
                self._readers[key] = GroundViews(self._label_views([*wanted])).read
            else:
                joined = np.concatenate([self._images[view] for view in wanted], axis=-1)
                joined[~self.valid] = np.nan
                self._readers[key] = lambda window: joined[window.slices]
        return self._readers[key]

    def _label_views(self, wanted: list[View]) -> LabelViews:
        kept, memory = self.cache.pieces, self.placement.memory
        return LabelViews(self.prepared, self.fitted_views, wanted, kept, memory)

    def _whole(self, wanted: list[View]) -> Images:
        fitted, kept, bands = self.fitted_views, self.cache.whole, self.prepared.bands

        def key_of(view: View) -> tuple[object, ...]:
            return self.valid.shape, *view_keys(bands, fitted, [view])

        new = [v for v in wanted if (v and v not in fitted.states) or key_of(v) not in kept]
        if new:
            images = self.prepared.fit_views(new, fitted.widths[()], padding=self.padding)
            kept.update({key_of(view): image for view, image in images.items()})
        return {view: kept[key_of(view)] for view in wanted}

    def _gathered(self, wanted: list[View], layout: Layout) -> Images:
        fitted = self.fitted_views
        if new := [view for view in wanted if view and view not in fitted.states]:
            self.prepared.fit_views(new, fitted.widths[()], padding=self.padding, images=False)
        self._placed.clear()
        return self._label_views(wanted).gather(layout, self.valid, padding=self.padding)
