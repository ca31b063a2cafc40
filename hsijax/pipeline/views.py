"""Fit and apply views. The first stages that several views share are computed once."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import takewhile

import jax
import numpy as np
from jax import Array

from hsijax.features.projections import Projector
from hsijax.features.spectral import Spectral
from hsijax.features.unshaded import UnshadedMNF
from hsijax.ops.chunks import map_pixels
from hsijax.ops.padding import padded_channels
from hsijax.parallel.devices import Round
from hsijax.parallel.threads import side_by_side, thread_count
from hsijax.pipeline.stage_calls import apply_each, call, key_for
from hsijax.recipes.recipe import View, Views
from hsijax.settings import Table
from hsijax.shapes import Image, Mask
from hsijax.stage import Feature, Halo, Source, State, Tile

#: The images of some views. The empty view is the bands themselves.
Images = dict[View, Image]


@dataclass
class FittedViews:
    """The state and output width of each stage, under the view that ends with it."""

    #: ``widths[()]`` is that of the input: the kept bands, and any ``padded_bands`` after them.
    widths: dict[View, int]
    states: dict[View, State] = field(default_factory=dict)

    def fit(
        self,
        seed: int,
        wanted: Iterable[View],
        image: Image,
        tile: Tile,
        ordinary: Mask,
        source: Source = Source(),
        *,
        images: bool = True,
    ) -> Images:
        """Fit what is still missing, on the ``ordinary`` pixels. Returns the views' ``images``."""
        wanted = list(wanted)
        feeding = {start for view in wanted for start in starts(view)[:-1]}
        keys = [key_for(seed, depth + 1) for depth in range(max(map(len, wanted), default=0))]

        def step(start: View, image: Image) -> Image:
            stage = start[-1]
            if start not in self.states:
                spectral = all(earlier.keeps_bands for earlier in start[:-1])
                known = source if spectral else source._replace(wavelengths=None, widths=None)
                given = keys[len(start) - 1], image, tile._replace(valid=ordinary)
                self.states[start] = call(stage.bound(known), "fit", *given)
            if images or start in feeding:
                image = call(stage, "apply", self.states[start], image, tile)
                self.widths[start] = image.shape[-1]
            return image

        found = _walk(wanted, {(): image}, step)
        return found if images else {}

    def apply(
        self, wanted: Sequence[View], known: Images, tile: Tile, tiles: Round | None = None
    ) -> Images:
        """On one tile, or with the values of a round, on all of its ``tiles``.

        ``known`` holds the bands, the views' heads, or the views themselves.
        """
        tiles = tiles or Round(jax.local_devices()[:1], 1)

        def step(start: View, image: Image) -> Image:
            output = apply_each(tiles, start[-1], self.states[start], image, tile)
            self.widths[start] = output.shape[-1]
            return output

        if () in known and (heads := heads_of(view for view in wanted if view not in known)):
            known = known | self.apply_heads(heads, known[()], tiles)
        return _walk(wanted, known, step)

    def apply_heads(self, heads: Sequence[View], bands: Image, tiles: Round) -> Images:
        """In one pass over the pixels, which holds no other image as wide as the bands."""
        chains = [[(start[-1], self.states[start]) for start in starts(head)] for head in heads]
        images = dict(zip(heads, tiles.run(_chained, (chains,), bands), strict=True))
        self.widths |= {head: image.shape[-1] for head, image in images.items()}
        return images

    def halo(self, wanted: Iterable[View]) -> Halo:
        def along(view: View) -> Halo:
            return reduce(Halo.then, (s[-1].halo(self.states[s]) for s in starts(view)), Halo())

        return reduce(Halo.beside, map(along, wanted), Halo())

    def describe(self, views: Views) -> Table:
        distinct = dict.fromkeys(start for _, view in views for start in starts(view))
        facts = {start: start[-1].describe(self.states[start]) for start in distinct}
        return {
            f"{fact} in {name}": value
            for name, view in views
            for start in starts(view)
            for fact, value in facts[start].items()
        }

    def only(self, wanted: Iterable[View]) -> "FittedViews":
        needed = [start for view in wanted for start in starts(view)]
        widths = {start: self.widths[start] for start in [(), *needed]}
        return FittedViews(widths, {start: self.states[start] for start in needed})


def starts(view: View) -> list[View]:
    return [view[: depth + 1] for depth in range(len(view))]


def head_of(view: View) -> View:
    """Its first stages, as far as they read single spectra."""
    return tuple(takewhile(lambda stage: isinstance(stage, Spectral), view))


def heads_of(views: Iterable[View]) -> list[View]:
    return sorted(set(map(head_of, views)) - {()}, key=repr)


def all_narrow(views: Iterable[View], bands: int) -> bool:
    """Whether each view's head projects the bands onto fewer components."""

    def narrows(stage: Feature) -> bool:
        return isinstance(stage, Projector | UnshadedMNF) and stage.components < bands

    return all(any(map(narrows, head_of(view))) for view in views)


def padded_bands(views: Iterable[View], bands: int) -> int:
    """Bands of zeros are added only where they change the width of no view."""
    return padded_channels(bands) if all_narrow(views, bands) else bands


def _chained(chains: list[list[tuple[Feature, State]]], bands: Image) -> list[Image]:
    def of_pixels(spectra: Array) -> list[Array]:
        tile, found = Tile.of(np.ones((len(spectra), 1), bool)), []
        for chain in chains:
            image = spectra[:, None]
            for stage, state in chain:
                image = stage.apply(state, image, tile)
            found.append(image[:, 0])
        return found

    return map_pixels(of_pixels, bands)


def _walk(wanted: Sequence[View], known: Images, step: Callable[[View, Image], Image]) -> Images:
    """Depth first from the ``known`` images, so that each is freed as soon as no view needs it."""
    outputs, branches = {view: known[view] for view in wanted if view in known}, defaultdict(list)
    for view in (view for view in wanted if view not in known):
        branches[next(own for own in starts(view)[::-1] if own[:-1] in known)].append(view)

    def follow(branch: View) -> Images:
        image = jax.block_until_ready(step(branch, known[branch[:-1]]))
        return _walk(branches[branch], {branch: image}, step)

    # With a thread to spare, a long branch does not wait for two short ones.
    threads = thread_count() + (thread_count() > 1)
    for found in side_by_side([partial(follow, branch) for branch in branches], threads):
        outputs |= found
    return outputs
