"""What the two passes over a scene share: their settings, their tiles and their stores."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from hsijax.parallel import hosts
from hsijax.parallel.devices import free_bytes, shared
from hsijax.pipeline.mapping.rounds import Spread
from hsijax.pipeline.mapping.scene_match import Matched
from hsijax.pipeline.model import Model
from hsijax.pipeline.tiles import Piece, common_pieces, pieces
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

    def around(self, window: Window, halo: Halo) -> Window:
        """All that it depends on. At the scene's edge that keeps its size, and so its programs."""
        whole = self.matched.scene.window
        return window.grow(halo.pixels).moved_into(whole).aligned(halo.stride)

    def plan(
        self, wanted: Window, halo: Halo, stages: list[Stage], floats: int, held: int
    ) -> tuple[list[Piece], tuple[int, int]]:
        """Tiles for one device that cover ``wanted``, and the shape that they are computed in.

        A pixel takes ``floats`` on the device, and ``held`` on the host.
        """
        region = self.around(wanted, halo)
        plan, shape = self._cut(region.shape, halo, stages, floats, held)
        if len(plan) == 1:
            return [Piece(region, wanted)], shape
        placed = (Piece(*(window.placed_in(region) for window in own)) for own in plan)
        return [piece for piece in placed if min(piece.core.intersect(wanted).shape)], shape

    def _cut(
        self, shape: tuple[int, int], halo: Halo, stages: list[Stage], floats: int, held: int
    ) -> tuple[list[Piece], tuple[int, int]]:
        pixels, free = self.budget // (4 * floats), free_bytes()
        if free and not any(stage.host for stage in stages):
            # In a power of two that all hosts agree on, for they must cut the scene alike.
            least = min(hosts.gathered(free)) if self.spread.hosts > 1 else free
            room = min(2 ** (least.bit_length() - 1) // 2, _LARGEST)
            pixels = min(room // (4 * floats), self.budget // (4 * held))
        model, plan = self.model, pieces(shape, halo, pixels)
        only_scene = self.matched.fitted and not model.extents and len(plan) == 1
        if only_scene and not model.recipe.paddable:  # the fit compiled its very size
            return plan, shape
        if all(stage.paddable for stage in stages):
            return common_pieces(shape, halo, pixels)
        return plan, plan[0].window.shape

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

    def scratch(self, plan: list[Piece], channels: int) -> Scratch:
        corners = np.array([[*core[:2], *np.add(core[:2], core.shape) - 1] for _, core in plan])
        extent = Window.around(corners[:, ::2], corners[:, 1::2])
        return Scratch(extent, channels, limit=self.budget // 8, folder=self.folder)

    def tile(self, window: Window, valid: np.ndarray) -> Tile:
        labels, seeds = self.matched.trained, np.full(valid.shape, NO_SEED, np.int32)
        if labels is not None:
            inside = labels.within(window)
            seeds[inside.rows, inside.cols] = np.searchsorted(self.model.classes, inside.ids)
        return Tile.of(valid, origin=window[:2], fitted=self.matched.fitted, seeds=seeds)


def core_of(piece: Piece, parts: list[np.ndarray], tile: Tile) -> np.ndarray:
    """The parts as one image, with zeros at invalid pixels."""
    core = np.concatenate([part[piece.inside] for part in parts], axis=-1)
    core[~np.asarray(tile.valid)[piece.inside]] = 0
    return core
