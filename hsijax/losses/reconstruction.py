"""Losses that need no labels: the autoencoders', and ICA's."""

from collections.abc import Sequence
from functools import reduce

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from hsijax.errors import InputError
from hsijax.nn import MCAE, SparseAutoencoder, SpectralCAE
from hsijax.ops.convolution import convolve, quarters
from hsijax.ops.moments import batch_moments, floating, product
from hsijax.shapes import Loss, Points, Scalar, Variables, checked

Patches = Float[Array, "batch rows cols channels"]


@checked
def mcae(
    key: Array,
    variables: Variables,
    batch: Patches,
    *,
    network: MCAE,
    weights: Sequence[Scalar] | Array = (1.0, 0.1, 0.01, 0.01),
    whitening: float = 0.0,
    decorrelation: float = 0.0,
    train: bool = True,
) -> Loss:
    """The weighted sum of the network's four ``errors``.

    Args:
        weights: Of the input's error and the first three layers'. The CAE's are 1, 0, 0 and 0.
        whitening: Above 0, the network must rebuild ``(C + whitening * v I)^-1/2 x`` in place of
            its input ``x``, so that faint directions count too. ``C`` is the batch's covariance and
            ``v`` its mean variance. That target has unit variance, and one value a block of 2 x 2.
        decorrelation: The weight of the squared correlations among the features, for each feature.
        train: Mask pixels, use the batch's statistics, and update the running ones.
    """
    if (factors := jnp.asarray(weights)).shape != (4,):
        raise InputError(f"mcae: weights must have the shape (4,), but has {factors.shape}.")
    encoded, updated = network.apply(
        variables, batch, train, rngs={"dropout": key}, mutable=["batch_stats"]
    )
    errors = encoded.errors
    if whitening:
        target = whitened_target(batch, network, whitening)
        errors = errors.at[0].set(jnp.square(target - encoded.reconstruction).mean())
    total = jnp.sum(errors * factors.astype(errors.dtype))
    if decorrelation:
        total += decorrelation * _redundancy(floating(encoded.features), network.axis_name)
    return total, dict(updated)


def whitened_target(batch: Patches, network: MCAE, ridge: float) -> Patches:
    x = floating(batch) if network.blocks else reduce(jnp.add, quarters(floating(batch))) / 4
    centre, covariance = batch_moments(x, network.axis_name)
    # Eigenvectors have no gradient where variances tie, as those of MNF components do.
    variances, axes = jnp.linalg.eigh(lax.stop_gradient(covariance))
    variances = jnp.maximum(variances, 0)
    gains = 1 / (variances + ridge * variances.mean() + 1e-8)
    gains = jnp.sqrt(gains / (jnp.mean(gains * variances) + 1e-8))
    return product(x - centre, product(axes * gains, axes.T))


def _redundancy(features: Array, axis_name: str | None) -> Array:
    _, spread = batch_moments(features, axis_name)
    gain, identity = lax.rsqrt(jnp.diag(spread) + 1e-4), jnp.eye(len(spread), dtype=spread.dtype)
    return jnp.square(spread * gain * gain[:, None] - identity).sum() / len(spread)


@checked
def ica(key: Array, variables: Variables, batch: Patches) -> Loss:
    """Minus an ``ICA``'s log-likelihood a filter, for sources of density ``1 / (pi cosh s)``."""
    unmixing = variables["params"]["unmixing"]
    white = convolve(batch, variables["constants"]["whitening"].astype(batch.dtype), "valid")
    sources = jnp.abs(white.reshape(-1, len(unmixing)) @ unmixing)
    surprise = sources + jnp.log1p(jnp.exp(-2 * sources)) + jnp.log(jnp.pi / 2)
    return surprise.mean() - jnp.linalg.slogdet(unmixing)[1] / len(unmixing), {}


@checked
def sparse_autoencoder(
    key: Array,
    variables: Variables,
    batch: Points,
    *,
    network: SparseAutoencoder,
    rho: Scalar = 0.1,
    beta: Scalar = 1.0,
    weight_decay: Scalar = 0.03,
) -> Loss:
    """Half the squared error of a pixel, plus ``beta`` times each unit's ``KL(rho, its mean)``.

    Args:
        weight_decay: Adds ``weight_decay / 2 * |W|^2``, or large weights would make codes binary.
    """
    squares = sum(jnp.square(layer["kernel"]).sum() for layer in variables["params"].values())
    codes, rebuilt = map(floating, network.bind(variables)(batch))
    active = jnp.clip(codes.mean(axis=0), 1e-6, 1 - 1e-6)
    divergence = rho * jnp.log(rho / active) + (1 - rho) * jnp.log((1 - rho) / (1 - active))
    error = jnp.square(batch - rebuilt).sum(axis=1).mean() / 2
    return error + beta * divergence.sum() + weight_decay / 2 * squares, {}


@checked
def spectral_cae(key: Array, variables: Variables, batch: Points, *, network: SpectralCAE) -> Loss:
    """The mean squared error of the rebuilt spectra."""
    return jnp.mean(jnp.square(network.bind(variables)(batch)[1] - batch)), {}
