"""The semi-supervised MLP of SuSA: an encoder that classifies, and a decoder that mirrors it."""

from functools import partial

import flax.linen as nn
import jax.numpy as jnp
import optax
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float, Int

from hsijax.nn.pelu import PELU
from hsijax.ops.moments import floating
from hsijax.shapes import checked


class Layer(nn.Module):
    """Dense, batch norm, PELU. The norm would cancel a bias, so there is none."""

    width: int
    axis_name: str | None
    dtype: DTypeLike | None
    activate: bool = True

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        start, norm = nn.initializers.glorot_uniform(), partial(nn.BatchNorm, momentum=0.9)
        x = nn.Dense(self.width, use_bias=False, dtype=self.dtype, kernel_init=start)(x)
        x = norm(use_running_average=not train, axis_name=self.axis_name, dtype=self.dtype)(x)
        return PELU(self.dtype)(x) if self.activate else x


class SSMLP(nn.Module):
    """Returns logits and, with ``decode``, the reconstruction error of the input, h1, h2, ...

    The decoder starts from the deepest code. Each of its outputs is scored against the encoder's
    activation of that width, which is then added to it.
    """

    hidden: tuple[int, ...]  #: the widths of the encoder's layers
    classes: int  #: how many logits it gives
    axis_name: str | None = None  #: a mapped axis, over which batch statistics are averaged
    dtype: DTypeLike | None = None  #: the type that it computes in; weights stay in float32

    @nn.compact
    @checked
    def __call__(
        self, x: Float[Array, "*n features"], *, train: bool = False, decode: bool = False
    ) -> tuple[Float[Array, "*n classes"], list[Array]]:
        """``init`` makes the decoder only with ``decode``. ``train`` updates ``batch_stats``."""
        layer = partial(Layer, axis_name=self.axis_name, dtype=self.dtype)
        codes = [jnp.asarray(x, self.dtype)]
        for depth, width in enumerate(self.hidden):
            codes.append(layer(width, name=f"encoder_{depth}")(codes[-1], train))
        logits = nn.Dense(self.classes, dtype=self.dtype, name="head")(codes[-1])
        errors: list[Array] = []
        if decode:
            x = codes[-1]
            for depth, code in reversed(list(enumerate(codes[:-1]))):
                x = layer(code.shape[-1], activate=depth > 0, name=f"decoder_{depth}")(x, train)
                errors.insert(0, jnp.mean(jnp.square(floating(x - code))))
                x = x + code
        return logits, errors


def class_weights(counts: Float[Array, " classes"]) -> Float[Array, " classes"]:
    """``max(1, ln(N / n_class) / 4)``: only classes below 2 % of the labels are raised."""
    return jnp.maximum(1, 0.25 * jnp.log(counts.sum() / jnp.maximum(counts, 1)))


def cross_entropy(logits: Float[Array, "n classes"], classes: Int[Array, " n"]) -> Array:
    return optax.softmax_cross_entropy(
        logits, nn.one_hot(classes, logits.shape[-1], dtype=logits.dtype)
    )
