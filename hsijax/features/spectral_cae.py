"""The 2D and 3D convolutional autoencoders of CEU-Net, as rivals of PCA."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from hsijax import losses
from hsijax.features.projections import require_bands
from hsijax.nn import SpectralCAE
from hsijax.ops import moments
from hsijax.ops.chunks import map_pixels
from hsijax.settings import Table, setting
from hsijax.shapes import Image, Loss, Network, Variables
from hsijax.stage import Feature, State, Tile, register
from hsijax.training import train_for, valid_pixels

_MEASURED = 4096  # pixels that give the errors and the codes' scale


@register("cae_2d")
class SquareCAE(Feature):
    """Standardised codes of a convolutional autoencoder, with each spectrum folded to a square."""

    dimensions: ClassVar[int] = 2

    components: int = setting(30, at_least=1)  #: the length of the code
    filters: int = setting(8, at_least=1)  #: the first convolution's channels
    steps: int = setting(2000, at_least=1)  #: training steps
    batch_size: int = setting(64, at_least=1)  #: spectra in a step
    learning_rate: float = setting(3e-3, above=0)  #: Nadam's first rate

    def fit(self, key: Array, image: Image, tile: Tile) -> State:
        require_bands(self.kind, self.components, image.shape[-1], "Ask for fewer.")
        centre, deviation = moments.mean_and_deviation(image, tile.valid)
        pixels, draw = image.reshape(-1, image.shape[-1]), valid_pixels(tile.valid)

        def spectra(index: Array) -> Array:
            return (pixels[index] - centre) / deviation

        def loss(key: Array, variables: Variables, index: Array) -> Loss:
            return losses.spectral_cae(key, variables, spectra(index), network=self._network)

        start, run, order, pick = jax.random.split(key, 4)
        variables = dict(self._network.init(start, pixels[:1]))
        batches = draw(order, (self.steps, self.batch_size))
        variables = train_for(run, loss, variables, batches, learning_rate=self.learning_rate)
        sample = spectra(draw(pick, (_MEASURED,)))
        codes, rebuilt = self._network.apply(variables, sample)
        everywhere = jnp.ones((_MEASURED, 1), bool)
        variances = jnp.linalg.eigvalsh(moments.second_moment(sample[:, None], everywhere))
        return {
            "variables": variables,
            "spectra": (centre, deviation),
            "codes": moments.mean_and_deviation(codes[:, None], everywhere),
            "error": jnp.mean(jnp.square(rebuilt - sample)),
            "pca_error": variances[: -self.components].sum() / len(variances),
        }

    def apply(self, state: State, image: Image, tile: Tile) -> Image:
        (centre, deviation), (code_centre, code_deviation) = state["spectra"], state["codes"]

        def encode(pixels: Array) -> Array:
            codes = self._network.apply(state["variables"], (pixels - centre) / deviation)[0]
            return (codes - code_centre) / code_deviation

        return map_pixels(encode, image, 512)

    def describe(self, state: State) -> Table:
        errors = {self.kind: state["error"], "PCA of the same size": state["pca_error"]}
        return {"reconstruction error": {name: float(error) for name, error in errors.items()}}

    @property
    def _network(self) -> Network:
        return SpectralCAE(self.components, self.dimensions, self.filters)


@register("cae_3d")
class CubicCAE(SquareCAE):
    """Codes of a convolutional autoencoder, with each spectrum folded into a cube."""

    dimensions: ClassVar[int] = 3
