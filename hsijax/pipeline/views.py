"""Fit and apply chains of feature stages. A start that chains share is computed once."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any

import jax

from hsijax.parallel.jobs import compiled
from hsijax.parallel.threads import side_by_side
from hsijax.recipes.recipe import View, Views
from hsijax.stage import Halo, Image, Source, Stage, State, Tile


def call(stage: Stage, method: str, *arguments: Any) -> Any:
    """``stage.method(*arguments)``, compiled unless the stage runs on the host."""
    function = getattr(type(stage), method)
    return (function if stage.host else compiled(function))(stage, *arguments)


@dataclass
class FittedViews:
    """The state and output width of each stage, under the chain that ends with it."""

    states: dict[View, State] = field(default_factory=dict)
    widths: dict[View, int] = field(default_factory=dict)

    def fit(
        self,
        key: jax.Array,
        chains: Iterable[View],
        image: Image,
        tile: Tile,
        ordinary: Any,
        source: Source = Source(),
    ) -> dict[View, Image]:
        """Fit what is still missing, on the ``ordinary`` pixels. Returns the chains' outputs."""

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
        return _walk(list(chains), (), image, step)

    def apply(self, chains: Iterable[View], image: Image, tile: Tile) -> dict[View, Image]:
        def step(start: View, image: Image) -> Image:
            return call(start[-1], "apply", self.states[start], image, tile)

        return _walk(list(chains), (), image, step)

    def halo(self, chains: Iterable[View]) -> Halo:
        def along(chain: View) -> Halo:
            return reduce(Halo.then, (s[-1].halo(self.states[s]) for s in starts(chain)), Halo())

        return reduce(Halo.beside, map(along, chains), Halo())

    def describe(self, views: Views) -> dict[str, Any]:
        return {
            f"{fact} in {name}": value
            for name, chain in views
            for start in starts(chain)
            for fact, value in start[-1].describe(self.states[start]).items()
        }

    def concerns(self, views: Views) -> list[str]:
        chains = dict.fromkeys(start for _, chain in views for start in starts(chain))
        return [text for chain in chains for text in chain[-1].concerns(self.states[chain])]

    def only(self, chains: Iterable[View]) -> "FittedViews":
        needed = [start for chain in chains for start in starts(chain)]
        widths = {start: self.widths[start] for start in [(), *needed]}
        return FittedViews({start: self.states[start] for start in needed}, widths)


def starts(chain: View) -> list[View]:
    return [chain[: depth + 1] for depth in range(len(chain))]


def _walk(
    chains: list[View], start: View, image: Image, step: Callable[[View, Image], Image]
) -> dict[View, Image]:
    """Depth first, so that an image is freed as soon as no chain needs it."""
    outputs = {start: image} if start in chains else {}
    below = [chain for chain in chains if len(chain) > len(start) and chain[: len(start)] == start]

    def follow(branch: View) -> dict[View, Image]:
        return _walk(below, branch, jax.block_until_ready(step(branch, image)), step)

    branches = dict.fromkeys(chain[: len(start) + 1] for chain in below)
    for found in side_by_side([partial(follow, branch) for branch in branches]):
        outputs |= found
    return outputs
