"""A convolutional autoencoder of one spectrum, folded into a square or a cube."""

import math

import flax.linen as nn
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float

from hsijax.nn.layers import Conv
from hsijax.shapes import checked


class SpectralCAE(nn.Module):
    """Convolution, pooling, convolution and a dense code; then the same backwards."""

    components: int  #: the length of the code
    dimensions: int  #: 2 folds a spectrum into a square, and 3 into a cube
    filters: int  #: the first convolution's channels; the second has twice as many
    dtype: DTypeLike | None = None  #: the type that it computes in; weights stay in float32

    @nn.compact
    @checked
    def __call__(self, spectra: Float[Array, "n bands"]) -> tuple[Array, Array]:
        """The codes, and the spectra rebuilt from them."""
        (n, bands), axes = spectra.shape, self.dimensions
        half, taps = math.ceil(bands ** (1 / axes) / 2 - 1e-9), (3,) * axes
        x = jnp.pad(jnp.asarray(spectra, self.dtype), ((0, 0), (0, (2 * half) ** axes - bands)))
        x = nn.leaky_relu(Conv(self.filters, taps)(x.reshape(n, *(2 * half,) * axes, 1)), 0.3)
        pooled = x.reshape(n, *(half, 2) * axes, -1).mean(axis=range(2, 2 * axes + 1, 2))
        x = nn.leaky_relu(Conv(2 * self.filters, taps)(pooled), 0.3)
        codes = nn.Dense(self.components, dtype=self.dtype)(x.reshape(n, -1))
        x = nn.leaky_relu(nn.Dense(x[0].size, dtype=self.dtype)(codes), 0.3).reshape(x.shape)
        # Each output channel fills one corner of a block: a transposed convolution at stride 2.
        x = Conv(2**axes, taps)(x).reshape(n, *(half,) * axes, *(2,) * axes)
        x = x.transpose(0, *(k + shift for k in range(1, axes + 1) for shift in (0, axes)))
        return codes, x.reshape(n, -1)[:, :bands]
