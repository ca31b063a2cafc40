"""Linear projections onto a few components: PCA and MNF."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from jax import Array

from hsijax.errors import InputError, warn
from hsijax.features.spectral import Spectral
from hsijax.ops import Projection, neighbours_are_alike
from hsijax.ops.chunks import map_pixels
from hsijax.ops.projections import UNLIKE_NEIGHBOURS, leading, noise_fraction_axes, principal_axes
from hsijax.parallel.programs import calls_compiled, compiled
from hsijax.settings import Table, setting
from hsijax.shapes import Image
from hsijax.stage import State, Tile, register


def require_bands(kind: str, components: int, bands: int, remedy: str) -> None:
    if components > bands:
        raise InputError(f"{kind} asks for {components} components of only {bands} bands. {remedy}")


@dataclass(frozen=True, kw_only=True)
class Projector(Spectral, ABC):
    components: int = setting(20, at_least=1)  #: how many to keep
    #: If there are fewer bands than components, keep them all rather than refuse.
    at_most: bool = False
    whiten: bool = True  #: scale each component to unit variance

    @abstractmethod
    def axes(self, centred: Image, tile: Tile) -> tuple[Array, Array]:
        """Variances in ascending order, and the columns that project onto them."""

    def fit(self, key: Array, image: Image, tile: Tile) -> State:
        if not self.at_most:
            remedy = "Ask for fewer, or set at_most = true."
            require_bands(self.kind, self.components, image.shape[-1], remedy)
        kept = self.components, self.whiten
        return leading(lambda x, _: self.axes(x, tile), image, tile.valid, *kept)._asdict()

    def apply(self, state: State, image: Image, tile: Tile) -> Image:
        return map_pixels(Projection(state["centre"], state["axes"]).__call__, image)


@register("pca")
class PCA(Projector):
    """The directions of most variance."""

    def axes(self, centred: Image, tile: Tile) -> tuple[Array, Array]:
        return principal_axes(centred, tile.valid)


@register("mnf")
class MNF(Projector):
    """Minimum noise fraction: the directions of most signal to noise, as ``ops.mnf`` finds them.

    Where neighbours are no more alike than any two pixels, it warns and gives PCA.
    """

    def axes(self, centred: Image, tile: Tile) -> tuple[Array, Array]:
        return noise_fraction_axes(centred, tile.valid, neighbours_are_alike(centred, tile.valid))

    @calls_compiled
    def fit(self, key: Array, image: Image, tile: Tile) -> State:
        # Other options would round differently, and so change every network that a seed gives.
        return compiled(MNF._fit, "usual")(self, key, image, tile)

    def _fit(self, key: Array, image: Image, tile: Tile) -> State:
        return super().fit(key, image, tile) | {"alike": neighbours_are_alike(image, tile.valid)}

    def describe(self, state: State) -> Table:
        warn_if_unlike(state)
        return {}


def warn_if_unlike(*states: State) -> None:
    """If an MNF among them fell back to PCA. Other projections do not hold ``alike``."""
    if not all(state.get("alike", True) for state in states):
        warn(UNLIKE_NEIGHBOURS)
