"""One layer of a stacked sparse autoencoder."""

import flax.linen as nn
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float

from hsijax.shapes import checked


class SparseAutoencoder(nn.Module):
    """Sigmoid codes. The decoder is linear, as standardised spectra are not bounded."""

    units: int  #: the length of the code
    dtype: DTypeLike | None = None  #: the type that it computes in; weights stay in float32

    @nn.compact
    @checked
    def __call__(self, x: Float[Array, "*n inputs"]) -> tuple[Float[Array, "*n units"], Array]:
        """The codes, and the input rebuilt from them."""
        codes = nn.sigmoid(nn.Dense(self.units, dtype=self.dtype, name="encoder")(x))
        return codes, nn.Dense(x.shape[-1], dtype=self.dtype, name="decoder")(codes)
