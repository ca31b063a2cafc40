"""Fit and apply views. The first stages that several views share are computed once."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any

import jax
import numpy as np

from hsijax.cores import core_count
from hsijax.features.joined import Folded, folded, heads_of, project
from hsijax.ops.padding import resized
from hsijax.parallel.devices import Round, shared
from hsijax.parallel.programs import compiled
from hsijax.parallel.threads import side_by_side, thread_count
from hsijax.recipes.recipe import View, Views
from hsijax.shapes import Image
from hsijax.stage import Feature, Halo, Smoother, Source, Stage, State, Tile


def call(stage: Stage, method: str, *arguments: Any) -> Any:
    """``stage.method(*arguments)``, compiled unless the stage runs on the host."""
    function = getattr(type(stage), method)
    plain = stage.host or method in stage.in_parts or function in (Feature.fit, Smoother.fit)
    kind = "brief" if method in stage.brief else "usual"
    return (function if plain else compiled(function, kind))(stage, *arguments)


def apply_each(tiles: Round, stage: Stage, state: State, *values: Any) -> Any:
    """``stage.apply`` on every tile of a round."""
    if not stage.host and len(tiles.devices) == 1:
        return call(stage, "apply", state, *values)
    if not stage.host:
        return tiles.run(type(stage).apply, (stage, state), *values)  # type: ignore[attr-defined]
    works = [partial(call, stage, "apply", state, *own) for own in tiles.part(values)]
    return tiles.join(side_by_side(works, core_count()))


@dataclass
class FittedViews:
    """The state and output width of each stage, under the view that ends with it."""

    states: dict[View, State] = field(default_factory=dict)
    widths: dict[View, int] = field(default_factory=dict)
    _folded: dict[Any, list[Folded]] = field(default_factory=dict, init=False, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return {"states": self.states, "widths": self.widths}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _folded={})

    def fit(
        self,
        key: jax.Array,
        wanted: Iterable[View],
        image: Image,
        tile: Tile,
        ordinary: Any,
        source: Source = Source(),
        *,
        images: bool = True,
    ) -> dict[View, Image]:
        """Fit what is still missing, on the ``ordinary`` pixels. Returns the views' ``images``.

        Bands beyond ``widths[()]`` are padding, which the states are kept without.
        """
        wanted, room = list(wanted), image.shape[-1]
        bands, heads = self.widths.setdefault((), room), heads_of(wanted)

        def step(start: View, image: Image, last: list[View]) -> Any:
            stage, padding = start[-1], room > bands and last is heads
            if start not in self.states:
                own = compiled(_key_at, "brief")(key, len(start))
                spectral = all(earlier.keeps_bands for earlier in start[:-1])
                bound = stage.bound(source if spectral else Source(source.scene))
                state = call(bound, "fit", own, image, tile._replace(valid=ordinary))
                self.states[start] = _with_bands(state, room, bands) if padding else state
            if start in last and not any(start in starts(view)[:-1] for view in last):
                return None
            state = _with_bands(self.states[start], bands, room) if padding else self.states[start]
            output = call(stage, "apply", state, image, tile)
            self.widths[start] = bands if padding else output.shape[-1]
            return output

        _walk([h for h in heads if h not in self.states], {(): image}, partial(step, last=heads))
        known = self.projected(heads, image, Round(jax.local_devices()[:1], 1))
        return _walk(wanted, known, partial(step, last=[] if images else wanted))

    def apply(
        self, wanted: Iterable[View], image: Any, tile: Tile, tiles: Round | None = None
    ) -> dict[View, Image]:
        """On one tile, or with the values of a round, on all of its ``tiles``.

        ``image`` holds the bands, or is a dict of what they were ``projected`` to.
        """
        tiles, wanted = tiles or Round(jax.local_devices()[:1], 1), list(wanted)

        def step(start: View, image: Image) -> Image:
            output = apply_each(tiles, start[-1], self.states[start], image, tile)
            self.widths[start] = output.shape[-1]
            return output

        known = image if isinstance(image, dict) else self.projected(heads_of(wanted), image, tiles)
        return _walk(wanted, known, step)

    def projected(self, heads: list[View], image: Image, tiles: Round) -> dict[View, Image]:
        """The image itself, and those of the ``heads``."""
        if not heads:
            return {(): image}
        if (key := (*heads, image.shape[-1], tiles.devices)) not in self._folded:
            found = [folded(head, self.states, image.shape[-1]) for head in heads]
            self._folded[key] = shared(found, tiles.devices)
        images = dict(zip(heads, tiles.run(project, (self._folded[key],), image), strict=True))
        self.widths |= {head: own.shape[-1] for head, own in images.items()}
        return {(): image} | images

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


def _key_at(key: jax.Array, depth: int) -> jax.Array:
    return jax.random.fold_in(key, depth)


def _with_bands(state: State, old: int, new: int) -> State:
    return jax.tree.map(lambda x: resized(x, (new,)) if np.shape(x)[:1] == (old,) else x, state)


def _walk(
    wanted: list[View], known: dict[View, Image], step: Callable[[View, Image], Image]
) -> dict[View, Image]:
    """Depth first from the ``known`` images, so that each is freed as soon as no view needs it."""
    outputs, branches = {view: known[view] for view in wanted if view in known}, defaultdict(list)
    for view in (view for view in wanted if view not in known):
        branches[next(own for own in starts(view)[::-1] if own[:-1] in known)].append(view)

    def follow(branch: View) -> dict[View, Image]:
        image = jax.block_until_ready(step(branch, known[branch[:-1]]))
        return _walk(branches[branch], {branch: image}, step)

    # With a thread to spare, a long branch does not wait for two short ones.
    threads = thread_count() + (thread_count() > 1)
    for found in side_by_side([partial(follow, branch) for branch in branches], threads):
        outputs |= found
    return outputs
