"""Losses of the networks that classify pixels, patches or whole chips."""

from collections.abc import Callable, Sequence

import flax.linen as nn
import jax.numpy as jnp
import optax
from jax import Array
from jaxtyping import Float, Int, PyTree, Shaped

from hsijax.errors import InputError
from hsijax.nn import SSMLP
from hsijax.nn.ss_mlp import class_weights, cross_entropy
from hsijax.ops.moments import floating
from hsijax.shapes import Loss, Points, Scalar, Variables, checked

ClassWeights = Float[Array, " classes"] | None  #: a factor for each class, or none
ClassCounts = Shaped[Array, " classes"] | None  #: the training labels of each class, or none


@checked
def ss_mlp(
    key: Array,
    variables: Variables,
    batch: tuple[Points, Int[Array, " n"]],
    *,
    network: SSMLP,
    reconstruction: Sequence[Scalar] = (1.0, 1.0, 0.1),
    class_weights: ClassWeights = None,
    class_counts: ClassCounts = None,
    train: bool = True,
) -> Loss:
    """The mean cross-entropy of the labelled pixels, plus every layer's squared error on all.

    Args:
        batch: Pixels, and their classes or -1.
        reconstruction: Weights of the errors of the input, h1, h2, ... The last one serves all
            deeper layers. With none it is a plain MLP, which needs no decoder.
        class_weights: A factor on each class's cross-entropy.
        class_counts: Given these, all classes count alike: see ``with_priors``.
        train: Use the batch's statistics, and update the running ones.
    """
    (x, classes), decode = batch, len(reconstruction) > 0
    if decode and "decoder_0" not in variables["params"]:
        raise InputError("ss_mlp needs a decoder. Give init decode=True, or set reconstruction=().")
    (logits, errors), updated = network.apply(
        variables, x, train=train, decode=decode, mutable=["batch_stats"]
    )
    weights = pixel_weights(logits, class_weights, classes)
    penalty = sum(reconstruction[min(k, len(reconstruction) - 1)] * e for k, e in enumerate(errors))
    logits = with_priors(logits, class_counts)
    return _mean(weights * _errors(logits, classes), classes) + penalty, dict(updated)


@checked
def unet(
    key: Array,
    variables: Variables,
    batch: tuple[Float[Array, "n side side channels"], Int[Array, " n"]],
    *,
    network: nn.Module,
    class_counts: ClassCounts = None,
    train: bool = True,
) -> Loss:
    """The mean cross-entropy of patches, for a ``UNet``, an ``AeroRITUNet`` or a ``HybridSN``.

    Args:
        batch: Patches, and the class of each one's middle pixel.
        class_counts: Given these, all classes count alike: see ``with_priors``.
        train: Drop units, use the batch's statistics, and update the running ones.
    """
    x, classes = batch
    logits, updated = network.apply(
        variables, x, train, rngs={"dropout": key}, mutable=["batch_stats"]
    )
    if logits.size != len(x) * logits.shape[-1]:
        raise InputError(
            f"unet: the logits must have the shape (n, classes), but patches of {x.shape} give "
            f"{logits.shape}. Cut them to the network's patch."
        )
    logits = with_priors(logits.reshape(len(x), -1), class_counts)
    return _mean(_errors(logits, classes), classes), dict(updated)


@checked
def segmentation(
    key: Array,
    variables: Variables,
    batch: tuple[Float[Array, "n rows cols channels"], Int[Array, "n rows cols"]],
    *,
    network: nn.Module,
    class_counts: ClassCounts = None,
    train: bool = True,
) -> Loss:
    """The mean cross-entropy over the labelled pixels of chips, for a ``DenseUNet``.

    Args:
        batch: Chips, and masks with each pixel's class or -1. A pixel that holds a NaN has no data,
            and its label is ignored.
        class_counts: Given these, all classes count alike: see ``with_priors``.
        train: Use the batch's statistics, and update the running ones.
    """
    chips, masks = batch
    logits, updated = network.apply(
        variables, chips, train, rngs={"dropout": key}, mutable=["batch_stats"]
    )
    if logits.shape[:-1] != masks.shape:
        raise InputError(
            f"segmentation: the network must give logits for every pixel, but chips of "
            f"{chips.shape} give {logits.shape}. Use a DenseUNet, or the loss unet."
        )
    classes = jnp.where(jnp.isnan(chips).any(axis=-1), -1, jnp.asarray(masks, int)).ravel()
    logits = with_priors(logits.reshape(masks.size, -1), class_counts)
    return _mean(_errors(logits, classes), classes), dict(updated)


@checked
def fine_tuning(
    key: Array,
    variables: Variables,
    batch: tuple[Points, Array],
    *,
    encode: Callable[[PyTree, Array], Array],
) -> Loss:
    """The cross-entropy of a linear head on any encoder.

    Args:
        variables: Its ``params`` are the encoder's, the head's kernel and the head's bias.
        batch: Pixels, and a class for each, or a row of 0 and 1 for each. -1 is no label.
        encode: From the encoder's parameters and pixels to codes.
    """
    (params, kernel, bias), (x, targets) = variables["params"], batch
    logits = encode(params, x) @ kernel + bias
    if targets.shape not in (logits.shape, logits.shape[:1]):
        raise InputError(
            f"fine_tuning: batch[1] must have the shape {logits.shape[:1]} or {logits.shape}, but "
            f"has {targets.shape}."
        )
    if targets.ndim == 1:
        return _mean(_errors(logits, targets), targets), {}
    labelled = targets[:, 0] >= 0
    errors = optax.sigmoid_binary_cross_entropy(logits, targets).mean(axis=1)
    return _mean(jnp.where(labelled, errors, 0), targets[:, 0]), {}


@checked
def with_priors(
    logits: Float[Array, "*n classes"], class_counts: ClassCounts
) -> Float[Array, "*n classes"]:
    """Logit adjustment: ``logits + ln(class_counts)``, up to a constant.

    In a cross-entropy the added term explains how common each class is among the labels, so the
    network's own logits learn equal priors. Weights on the classes do less, as a network that fits
    every label has no error left to weigh.
    """
    if class_counts is None:
        return logits
    counts = jnp.maximum(class_counts, 1).astype(logits.dtype)
    return logits + jnp.broadcast_to(jnp.log(counts / counts.max()), logits.shape)


def class_terms(counts: Array, *, balanced: bool) -> dict[str, Array]:
    """A loss's arguments for equal priors, or else for the mild weights of the SS-MLP's authors."""
    return {"class_counts": counts} if balanced else {"class_weights": class_weights(counts)}


@checked
def pixel_weights(
    logits: Float[Array, "*n classes"], class_weights: ClassWeights, ids: Array
) -> Array | int:
    return 1 if class_weights is None else class_weights[ids]


def _errors(logits: Array, classes: Array) -> Array:
    """A class that has no logit gives NaN: ids from 1 would otherwise lose a class in silence."""
    return jnp.where(classes < logits.shape[-1], cross_entropy(floating(logits), classes), jnp.nan)


def _mean(errors: Array, classes: Array) -> Array:
    return errors.sum() / jnp.maximum(jnp.sum(classes >= 0), 1)
