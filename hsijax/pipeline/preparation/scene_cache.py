"""The work on a scene that needs no labels, kept from one fit to the next.

``fit`` and ``predict`` pass a ``SceneCache`` down. Its keys are values: an image is found by the
checksum of the bands and states that made it, so it can never serve another model.
"""

import hashlib
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, field, fields
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from hsijax.bands.outliers import USUAL, Allowance
from hsijax.bands.survey import Bands
from hsijax.parallel.memory import parse_memory
from hsijax.pipeline.model import Model
from hsijax.pipeline.preparation.prepared_scene import PreparedScenes, prepare
from hsijax.pipeline.views import FittedViews, starts
from hsijax.recipes.recipe import View
from hsijax.recipes.weights import have_changed
from hsijax.scene import Scene, as_scene


class Store:
    """Arrays by key, within ``limit`` bytes. The oldest make way for new ones."""

    def __init__(self, limit: float) -> None:
        self.limit, self.kept = limit, dict[Hashable, PyTree]()

    def put(self, key: Hashable, arrays: PyTree, spared: Collection[Hashable] = ()) -> None:
        """They are not kept if the ``spared`` keys leave too little space."""
        sizes = {own: _bytes_of(kept) for own, kept in self.kept.items()}
        space = self.limit - _bytes_of(arrays)
        if sum(sizes.get(own, 0) for own in spared) <= space:
            excess = sum(sizes.values()) - space
            for oldest in (own for own in sizes if own not in spared and excess > 0):
                excess -= sizes[oldest]
                del self.kept[oldest]
            self.kept[key] = arrays


class SceneCache:
    def __init__(self, memory: int = 0) -> None:
        self._prepared: dict[tuple[int, Allowance], PreparedScenes] = {}
        self.whole: dict[Hashable, PyTree] = {}  # each view of a small scene
        self.last_map: dict[Hashable, PyTree] = {}  # the last model's probabilities on that
        self.pieces = Store(memory / 2)  # the views around a large scene's labels
        self.windows = Store(memory / 2)  # the mask and views of windows that were mapped
        self._weights: dict[str, str] = {}  # the checksums of those that its views have read

    def follow(self, weights: dict[str, str]) -> None:
        """A view is known by its weights' names, so it is fitted anew if their content changes."""
        if have_changed(self._weights, weights):
            self._prepared, self.whole = {}, {}
        self._weights |= weights

    def prepared(self, scene: Scene, seed: int) -> PreparedScenes:
        if (seed, USUAL) not in self._prepared:
            self._prepared[seed, USUAL] = prepare(scene, seed)
        return self._prepared[seed, USUAL]

    def allowing(self, usual: PreparedScenes, allowance: Allowance) -> PreparedScenes:
        """Beside the usual ones, it keeps those of the last allowance."""
        if (key := (usual.seed, allowance)) not in self._prepared:
            self._prepared = {k: own for k, own in self._prepared.items() if k[1] == USUAL}
            self.whole = {}
            self._prepared[key] = usual.allowing(allowance)
        return self._prepared[key]

    def prepared_with(self, bands: Bands) -> PreparedScenes | None:
        kept = self._prepared.values()
        return next((own for own in kept if _digest_of(own.bands) == _digest_of(bands)), None)


@dataclass(frozen=True, eq=False)
class CachedScene(Scene):
    memory: int = field(default=0, repr=False)
    cache: SceneCache = field(init=False, repr=False)  # a changed copy starts with an empty one

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "cache", SceneCache(self.memory))


def cached(scene: Scene | ArrayLike, *, memory: int | str = "400MB") -> Scene:
    """The same scene, which now keeps its bands, statistics and views for later calls.

    A second ``fit`` on it does only what depends on the labels, and ``predict`` and ``suggest``
    take over what the fit has computed. Its values must not change afterwards. All is freed with
    the scene.

    Args:
        memory: Of a large scene it keeps a sample, and so much of the views around the labels
            and in the windows that were last mapped.
    """
    own = as_scene(scene)
    if isinstance(own, CachedScene):
        return own
    return CachedScene(**_fields_of(own), memory=parse_memory(memory))


def with_cache(scene: Scene) -> tuple[Scene, SceneCache]:
    """The plain scene and its cache, which is an empty one unless the scene is ``cached``.

    A cache that held its own scene would keep its arrays until a collection.
    """
    if not isinstance(scene, CachedScene):
        return scene, SceneCache()
    return Scene(**_fields_of(scene)), scene.cache


def view_keys(bands: Bands, fitted: FittedViews, views: Iterable[View]) -> list[Hashable]:
    """For each view, all that its image depends on besides the pixels."""
    own = _digest_of(bands)
    return [(own, view, _digest([fitted.states[s] for s in starts(view)])) for view in views]


def map_key(model: Model, shape: tuple[int, ...]) -> Hashable:
    """All that the classifier's probabilities on a whole scene depend on."""
    views = view_keys(model.bands, model.fitted_views, (view for _, view in model.views))
    return shape, model.views, *views, model.classifier, _digest(model.classifier_state)


def _fields_of(scene: Scene) -> dict[str, Any]:
    return {own.name: getattr(scene, own.name) for own in fields(Scene)}


def _digest(arrays: PyTree) -> bytes:
    found = hashlib.blake2b()
    for leaf in jax.tree.leaves(arrays):
        found.update(np.asarray(leaf).tobytes())
    return found.digest()


def _digest_of(bands: Bands) -> bytes:
    return _digest([bands.kept, bands.low, bands.high, bands.reach])


def _bytes_of(arrays: PyTree) -> int:
    return sum(leaf.nbytes for leaf in jax.tree.leaves(arrays))
