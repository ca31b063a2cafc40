"""Fit and apply views. The first stages that several views share are computed once."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any

import jax

from hsijax.cores import core_count
from hsijax.parallel.devices import Round, compiled
from hsijax.parallel.threads import side_by_side
from hsijax.recipes.recipe import View, Views
from hsijax.shapes import Image
from hsijax.stage import Halo, Source, Stage, State, Tile


def call(stage: Stage, method: str, *arguments: Any) -> Any:
    """``stage.method(*arguments)``, compiled unless the stage runs on the host."""
    function = getattr(type(stage), method)
    return (function if stage.host else compiled(function))(stage, *arguments)


def apply_each(tiles: Round, stage: Stage, state: State, *values: Any) -> Any:
    """``stage.apply`` on every tile of a round."""
    if not stage.host:
        return tiles.run(type(stage).apply, (stage, state), *values)  # type: ignore[attr-defined]
    works = [partial(call, stage, "apply", state, *own) for own in tiles.part(values)]
    return tiles.join(side_by_side(works, core_count()))


@dataclass
class FittedViews:
    """The state and output width of each stage, under the view that ends with it."""

    states: dict[View, State] = field(default_factory=dict)
    widths: dict[View, int] = field(default_factory=dict)

    def fit(
        self,
        key: jax.Array,
        wanted: Iterable[View],
        image: Image,
        tile: Tile,
        ordinary: Any,
        source: Source = Source(),
    ) -> dict[View, Image]:
        """Fit what is still missing, on the ``ordinary`` pixels. Returns the views' images."""

        def step(start: View, image: Image) -> Image:
            stage = start[-1]
            if start not in self.states:
                own = jax.random.fold_in(key, len(start))
                spectral = all(earlier.keeps_bands for earlier in start[:-1])
                bound = stage.bound(source if spectral else Source(source.scene))
                self.states[start] = call(bound, "fit", own, image, tile._replace(valid=ordinary))
            output = call(stage, "apply", self.states[start], image, tile)
            self.widths[start] = output.shape[-1]
            return output

        self.widths[()] = image.shape[-1]
        return _walk(list(wanted), (), image, step)

    def apply(
        self, wanted: Iterable[View], image: Image, tile: Tile, tiles: Round | None = None
    ) -> dict[View, Image]:
        """On one tile, or with the values of a round, on all of its ``tiles``."""
        tiles = tiles or Round(jax.local_devices()[:1], 1)

        def step(start: View, image: Image) -> Image:
            return apply_each(tiles, start[-1], self.states[start], image, tile)

        return _walk(list(wanted), (), image, step)

    def halo(self, wanted: Iterable[View]) -> Halo:
        def along(view: View) -> Halo:
            return reduce(Halo.then, (s[-1].halo(self.states[s]) for s in starts(view)), Halo())

        return reduce(Halo.beside, map(along, wanted), Halo())

    def describe(self, views: Views) -> dict[str, Any]:
        return {
            f"{fact} in {name}": value
            for name, view in views
            for start in starts(view)
            for fact, value in start[-1].describe(self.states[start]).items()
        }

    def concerns(self, views: Views) -> list[str]:
        distinct = dict.fromkeys(start for _, view in views for start in starts(view))
        return [text for start in distinct for text in start[-1].concerns(self.states[start])]

    def only(self, wanted: Iterable[View]) -> "FittedViews":
        needed = [start for view in wanted for start in starts(view)]
        widths = {start: self.widths[start] for start in [(), *needed]}
        return FittedViews({start: self.states[start] for start in needed}, widths)


def starts(view: View) -> list[View]:
    return [view[: depth + 1] for depth in range(len(view))]


def _walk(
    wanted: list[View], start: View, image: Image, step: Callable[[View, Image], Image]
) -> dict[View, Image]:
    """Depth first, so that an image is freed as soon as no view needs it."""
    outputs = {start: image} if start in wanted else {}
    below = [view for view in wanted if len(view) > len(start) and view[: len(start)] == start]

    def follow(branch: View) -> dict[View, Image]:
        return _walk(below, branch, jax.block_until_ready(step(branch, image)), step)

    branches = dict.fromkeys(view[: len(start) + 1] for view in below)
    for found in side_by_side([partial(follow, branch) for branch in branches]):
        outputs |= found
    return outputs
