"""The losses of HSINet. Each leaves its key's first split to the caller, to cut windows with."""

import jax
import jax.numpy as jnp
import optax
from jax import Array
from jaxtyping import Int

from hsijax.losses.classification import ClassCounts, ClassWeights, pixel_weights, with_priors
from hsijax.losses.constraints import collapse, penalty
from hsijax.nn import HSINet, HSINetCRF
from hsijax.shapes import Image, Loss, Mask, Points, Scalar, Variables, checked

_SMOOTHING = 0.05  # of the labels. A unary term that is too sure would overrule every neighbour


@checked
def hsinet(
    key: Array,
    variables: Variables,
    batch: tuple[Image, Mask],
    *,
    network: HSINet,
    constraints: tuple[float, ...] = (0.1, 2.0, 1.0),
    guard: float = 1.0,
) -> Loss:
    """The paper's three constraints on an image and its mask.

    Args:
        constraints: The weights of equations 5, 6 and 7, each a mean where the paper has a sum.
        guard: The weight that keeps features whitened, as constant ones would meet all three.
    """
    (image, valid), (_, drop, pick) = batch, jax.random.split(key, 3)
    levels = network.bind(variables, rngs={"dropout": drop})(image, valid, True)
    total = penalty(pick, levels, valid, constraints, guard)
    return total + guard * collapse(levels.subpixel, valid), {}


@checked
def hsinet_crf(
    key: Array,
    variables: Variables,
    batch: tuple[Image, Mask, Int[Array, "rows cols"]],
    *,
    network: HSINetCRF,
    class_weights: ClassWeights = None,
    class_counts: ClassCounts = None,
    constraints: tuple[float, ...] = (0.3, 0.3, 0.03),
    guard: float = 0.3,
    withheld: Scalar = 0.5,
    end_to_end: bool = True,
) -> Loss:
    """The cross-entropy of both networks and of the CRF, plus the terms of ``hsinet``.

    Args:
        batch: An image, its mask, and each pixel's class or -1.
        class_weights: Each class's weight in those means.
        class_counts: Given these, all classes count alike: see ``with_priors``.
        withheld: The share of labelled pixels whose unary term the CRF does not get.
        end_to_end: If not, the CRF's own term is left out.
    """
    (image, valid, truth), (_, mute, drop, pick) = batch, jax.random.split(key, 4)
    heard = (jax.random.uniform(mute, valid.shape) >= withheld) | (truth < 0)
    bound = network.bind(variables, rngs={"dropout": drop})
    marginals, logits, levels = bound(image, valid, heard[..., None], True)
    total = sum(_error(with_priors(own, class_counts), truth, class_weights) for own in logits)
    if end_to_end:
        total += _error(
            with_priors(jnp.log(marginals + 1e-8), class_counts), truth, class_weights, 0
        )
    return total + penalty(pick, levels, valid, constraints, guard), {}


@checked
def hsinet_unary(
    key: Array,
    variables: Variables,
    batch: tuple[Points, Int[Array, " n"]],
    *,
    network: HSINetCRF,
    class_weights: ClassWeights = None,
    class_counts: ClassCounts = None,
) -> Loss:
    """The cross-entropy of the TDNN alone on spectra, by which ``hsinet_crf`` is warmed up."""
    logits = network.bind(variables, rngs={"dropout": key}).unary(batch[0], True)
    return _error(with_priors(logits, class_counts), batch[1], class_weights), {}


def _error(
    logits: Array, truth: Array, weights: ClassWeights, smoothing: float = _SMOOTHING
) -> Array:
    targets = jax.nn.one_hot(truth, logits.shape[-1], dtype=logits.dtype)
    shares = pixel_weights(logits, weights, truth) * (truth >= 0)
    errors = optax.softmax_cross_entropy(logits, optax.smooth_labels(targets, smoothing))
    return jnp.sum(shares * errors) / jnp.maximum(shares.sum(), 1)
