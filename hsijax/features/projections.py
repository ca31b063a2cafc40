"""Linear projections onto a few components: PCA and MNF."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from hsijax.errors import InputError
from hsijax.ops import moments
from hsijax.ops.chunks import map_pixels
from hsijax.ops.moments import product, second_moment
from hsijax.settings import setting
from hsijax.stage import Feature, Image, State, Tile, register


def require_bands(kind: str, components: int, bands: int, remedy: str) -> None:
    if components > bands:
        raise InputError(f"{kind} asks for {components} components of only {bands} bands. {remedy}")


@dataclass(frozen=True, kw_only=True)
class Projection(Feature, ABC):
    components: int = setting(20, at_least=1)
    #: If there are fewer bands than components, keep them all rather than refuse.
    at_most: bool = False
    #: Scale each component to unit variance.
    whiten: bool = True

    @abstractmethod
    def axes(self, centred: Image, tile: Tile) -> tuple[Array, Array]:
        """Variances in ascending order, and the columns that project onto them."""

    def fit(self, key: Array, image: Image, tile: Tile) -> State:
        if not self.at_most:
            remedy = "Ask for fewer, or set at_most = true."
            require_bands(self.kind, self.components, image.shape[-1], remedy)
        centre = moments.mean(image, tile.valid)
        variances, axes = (
            x[..., ::-1][..., : self.components] for x in self.axes(image - centre, tile)
        )
        # An eigenvector's sign is arbitrary, so fix it: other rounding must not flip a feature.
        axes *= jnp.sign(jnp.take_along_axis(axes, jnp.abs(axes).argmax(axis=0)[None], axis=0))
        if self.whiten:
            real = variances > 1e-7 * variances[0]  # the rest is rounding, which must not be raised
            axes *= jnp.where(real, 1 / jnp.sqrt(jnp.where(real, variances, 1)), 0)
        return {"centre": centre, "axes": axes}

    def apply(self, state: State, image: Image, tile: Tile) -> Image:
        return map_pixels(lambda pixels: product(pixels - state["centre"], state["axes"]), image)


@register("pca")
@dataclass(frozen=True, kw_only=True)
class PCA(Projection):
    """The directions of most variance."""

    def axes(self, centred: Image, tile: Tile) -> tuple[Array, Array]:
        return jnp.linalg.eigh(second_moment(centred, tile.valid))


@register("mnf")
@dataclass(frozen=True, kw_only=True)
class MNF(Projection):
    """Minimum noise fraction: the directions of most signal to noise.

    Noise is estimated from the differences of neighbouring pixels. Unless whitened, each component
    is in units of its noise.
    """

    def axes(self, centred: Image, tile: Tile) -> tuple[Array, Array]:
        gain = 1 / moments.mean_and_deviation(centred, tile.valid)[1]
        image, valid = centred * gain, tile.valid
        down = (
            second_moment(image[1:] - image[:-1], valid[1:] & valid[:-1]) if len(image) > 1 else 0
        )
        across = (
            second_moment(image[:, 1:] - image[:, :-1], valid[:, 1:] & valid[:, :-1])
            if image.shape[1] > 1
            else 0
        )
        # The floor covers bands that are copies or blends of others, which float32 cannot resolve.
        noise, directions = jnp.linalg.eigh((down + across) / 4 + 1e-5 * jnp.eye(len(gain)))
        unmix = directions / jnp.sqrt(jnp.maximum(noise, 1e-5))
        whitened = product(image.reshape(-1, len(gain)), unmix).reshape(image.shape)
        variances, axes = jnp.linalg.eigh(second_moment(whitened, valid))
        return variances, gain[:, None] * product(unmix, axes)
