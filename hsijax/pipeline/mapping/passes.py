"""What the two passes over a scene share: their settings, their tiles and their stores."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from hsijax.parallel import hosts
from hsijax.parallel.devices import free_bytes, shared
from hsijax.pipeline.mapping.rounds import Spread
from hsijax.pipeline.mapping.scene_match import Matched
from hsijax.pipeline.model import Model
from hsijax.pipeline.tiles import Piece, pieces_within
from hsijax.scene import Window
from hsijax.stage import NO_SEED, Halo, Stage, State, Tile
from hsijax.storage.scratch import Scratch

_LARGEST = 2**34  # bytes for a tile: the arrays of a larger one would pass cuDNN's 2^31 elements


@dataclass(frozen=True)
class Passes:
    model: Model
    matched: Matched
    budget: int
    folder: str | Path | None
    spread: Spread
    window: Window  # that is mapped

    @property
    def classified(self) -> Window:
        """All that the smoother reads. At the scene's edge it keeps its size, and its programs."""
        halo, whole = self.model.smoother_halo, self.matched.scene.window
        return self.window.grow(halo.pixels).moved_into(whole).aligned(halo.stride)

    def plan(
        self, wanted: Window, scene: Window, halo: Halo, floats: int, held: int, *, host: bool
    ) -> list[Piece]:
        """Tiles for one device. A pixel takes ``floats`` there, and ``held`` on the host.

        A stage that runs on the ``host`` holds it all there.
        """
        floats += halo.floats
        pixels, free = self.budget // (4 * floats), free_bytes()
        if free and not host:
            # In a power of two that all hosts agree on, for they must cut the scene alike.
            least = min(hosts.gathered(free)) if self.spread.hosts > 1 else free
            space = min(2 ** (least.bit_length() - 1) // 2, _LARGEST)
            pixels = min(space // (4 * floats), self.budget // (4 * held))
        return pieces_within(pixels, wanted, scene, halo, padding=self.model.recipe.paddable)

    def placed(self, stage: Stage, state: State, plan: list[Piece]) -> State:
        return state if stage.host else shared(state, self.spread.devices_for(plan))

    @property
    def channels(self) -> int:
        """The classes, and any novelty."""
        return len(self.model.classes) + (self.model.exemplars is not None)

    @cached_property
    def guide_widths(self) -> dict[str, int]:
        views = dict(self.model.views)
        return {n: self.model.fitted_views.widths[views[n]] for n in self.model.smoother.guides}

    def scratch(self, extent: Window, channels: int) -> Scratch:
        return Scratch(extent, channels, limit=self.budget // 8, folder=self.folder)

    def tile(
        self, window: Window, valid: np.ndarray, views: Mapping[str, np.ndarray] | None = None
    ) -> Tile:
        labels, seeds = self.matched.trained, np.full(valid.shape, NO_SEED, np.int32)
        if labels is not None:
            inside = labels.within(window)
            seeds[inside.rows, inside.cols] = np.searchsorted(self.model.classes, inside.ids)
        return Tile.of(valid, views, origin=window[:2], fitted=self.matched.fitted, seeds=seeds)


def core_of(piece: Piece, parts: list[np.ndarray], tile: Tile) -> np.ndarray:
    """The parts as one image, with zeros at invalid pixels."""
    core = np.concatenate([part[piece.inside] for part in parts], axis=-1)
    core[~np.asarray(tile.valid)[piece.inside]] = 0
    return core
