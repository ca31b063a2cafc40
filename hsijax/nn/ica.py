"""Independent component analysis of image patches, as a loss for gradient descent."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from hsijax.ops.convolution import convolve
from hsijax.ops.moments import product


def filters(variables: dict[str, Any]) -> Float[Array, "size size channels filters"]:
    """A fixed whitening of each patch, then the learned unmixing."""
    return product(variables["constants"]["whitening"], variables["params"]["unmixing"])


def ica_loss(variables: dict[str, Any], x: Float[Array, "batch rows cols channels"]) -> Array:
    """Minus the log-likelihood a filter, with sources of density ``1 / (pi cosh s)``."""
    unmixing = variables["params"]["unmixing"]
    white = convolve(x, variables["constants"]["whitening"].astype(x.dtype), "valid")
    sources = jnp.abs(white.reshape(-1, len(unmixing)).astype(jnp.float32) @ unmixing)
    surprise = sources + jnp.log1p(jnp.exp(-2 * sources)) + jnp.log(jnp.pi / 2)
    return surprise.mean() - jnp.linalg.slogdet(unmixing)[1] / len(unmixing)
