"""One layer of a stacked sparse autoencoder, and its loss."""

import flax.linen as nn
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from hsijax.shapes import Scalar, checked


class SparseAutoencoder(nn.Module):
    """Sigmoid codes. The decoder is linear, as standardised spectra are not bounded."""

    units: int  #: the length of the code

    @nn.compact
    @checked
    def __call__(self, x: Float[Array, "*n inputs"]) -> tuple[Float[Array, "*n units"], Array]:
        """The codes, and the input rebuilt from them."""
        codes = nn.sigmoid(nn.Dense(self.units, name="encoder")(x))
        return codes, nn.Dense(x.shape[-1], name="decoder")(codes)


def sparse_loss(x: Array, codes: Array, rebuilt: Array, rho: Scalar, beta: Scalar) -> Array:
    """Equation 5: half the squared error of a pixel, plus ``beta`` times each unit's KL term."""
    active = jnp.clip(codes.mean(axis=0), 1e-6, 1 - 1e-6)
    divergence = rho * jnp.log(rho / active) + (1 - rho) * jnp.log((1 - rho) / (1 - active))
    return jnp.square(x - rebuilt).sum(axis=1).mean() / 2 + beta * divergence.sum()
