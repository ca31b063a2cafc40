"""Fisher's linear discriminant for few examples, in which all classes weigh alike."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve
from jaxtyping import Float

from hsijax.ops.moments import product
from hsijax.shapes import checked

_PRIOR = 60  # examples' worth of belief in a diagonal covariance
_MOST_EACH = 50  # examples' worth that one class adds to the covariance


@checked
def linear_discriminant(
    points: Float[Array, "n d"], targets: Float[Array, "n k"]
) -> tuple[Float[Array, "d k"], Float[Array, " k"]]:
    """The weights and offsets of the classes' scores. ``targets`` are one-hot, or 0 for padding.

    The covariance within classes is shrunk toward a diagonal, midway between its own and an even
    one. Scores are the log-odds divided by the root mean square distance between two classes. With
    few examples the log-odds themselves would be far too certain.
    """
    counts = targets.sum(axis=0)
    present, counts = counts > 0, jnp.maximum(counts, 1)
    means = product(targets.T, points) / counts[:, None]
    each = jnp.minimum(1, _MOST_EACH / counts)
    residuals = (points - product(targets, means)) * jnp.sqrt(product(targets, each))[:, None]
    scatter, freedom = product(residuals.T, residuals), (each * (counts - 1)).sum()
    # Where no class has two examples, the variance between classes gives the scale.
    between = means.var(axis=0, where=present[:, None]).mean()
    variances = jnp.diag(scatter) / jnp.maximum(freedom, 1) + 1e-6 * between + 1e-20
    diagonal = jnp.sqrt(variances) * jnp.exp(jnp.log(variances).mean() / 2)
    covariance = (scatter + _PRIOR * jnp.diag(diagonal)) / (freedom + _PRIOR)
    means -= (centre := means.mean(axis=0, where=present[:, None]))[None]
    weights = cho_solve((jnp.linalg.cholesky(covariance), True), means.T) * present[None]
    lengths = (means.T * weights).sum(axis=0)
    distance = jnp.sqrt(2 * lengths.sum() / jnp.maximum(present.sum() - 1, 1)) + 1e-20
    return weights / distance, -(lengths / 2 + product(centre, weights)) / distance
