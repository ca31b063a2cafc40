"""Losses that need no labels: the autoencoders', and ICA's."""

from typing import Any, cast

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from hsijax.errors import InputError
from hsijax.nn import MCAE, SparseAutoencoder, SpectralCAE
from hsijax.nn.ica import ica_loss
from hsijax.nn.sparse_autoencoder import sparse_loss
from hsijax.shapes import Loss, Points, Scalar, Variables, checked

Patches = Float[Array, "batch rows cols channels"]


@checked
def mcae(
    key: Array,
    variables: Variables,
    batch: Patches,
    *,
    network: MCAE,
    weights: Any = (1.0, 0.1, 0.01, 0.01),
    train: bool = True,
) -> Loss:
    """The weighted sum of the network's four ``errors``.

    Args:
        weights: Of the input's error and the first three layers'. The CAE's are 1, 0, 0 and 0.
        train: Mask pixels, use the batch's statistics, and update the running ones.
    """
    if (weights := jnp.asarray(weights)).shape != (4,):
        raise InputError(f"mcae: weights must have the shape (4,), but has {weights.shape}.")
    encoded, updated = network.apply(
        variables, batch, train, rngs={"dropout": key}, mutable=["batch_stats"]
    )
    return jnp.sum(encoded.errors * weights.astype(encoded.errors.dtype)), dict(updated)


@checked
def ica(key: Array, variables: Variables, batch: Patches) -> Loss:
    """Minus an ``ICA``'s log-likelihood a filter, for sources of density ``1 / (pi cosh s)``."""
    return ica_loss(variables, batch), {}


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
    codes, rebuilt = cast(Any, network.apply(variables, batch))
    return sparse_loss(batch, codes, rebuilt, rho, beta) + weight_decay / 2 * squares, {}


@checked
def spectral_cae(key: Array, variables: Variables, batch: Points, *, network: SpectralCAE) -> Loss:
    """The mean squared error of the rebuilt spectra."""
    return jnp.mean(jnp.square(cast(Array, network.apply(variables, batch)[1]) - batch)), {}
