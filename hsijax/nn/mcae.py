"""The convolutional autoencoder of SuSA, with refinement layers.

The network ends by enlarging twofold, so its features are constant on blocks of 2 x 2 pixels. They
are returned with one value a block, and a later stage takes them in that form. Norms, activations
and 1 x 1 convolutions commute with enlarging, so they too run before it. None of this changes a
result.
"""

from functools import partial
from typing import NamedTuple, Self

import flax.linen as nn
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float

from hsijax.errors import InputError
from hsijax.nn.layers import Conv, largest
from hsijax.nn.pelu import PELU
from hsijax.ops.convolution import quarters
from hsijax.ops.moments import floating
from hsijax.shapes import Variables, checked

STRIDE = 8  # three poolings: sides must be multiples of it


class Encoded(NamedTuple):
    """What an ``MCAE`` gives. Its images have one value for each 2 x 2 pixels."""

    features: Float[Array, "batch down across width"]  #: the last hidden layer
    reconstruction: Float[Array, "batch down across inputs"]  #: the input, rebuilt at that size
    #: Mean squared, of the input and of the first three layers, against each rebuilt and enlarged.
    errors: Float[Array, "4"]


class MCAE(nn.Module):
    """SuSA's multi-loss convolutional autoencoder: three poolings, then refinement layers."""

    width: int  #: the encoder's layers have 1, 2, 2 and 4 times as many channels
    pelu: bool = True  #: use PELU; with ReLU in its place, it is the CAE
    blocks: bool = False  #: the input has one value for each 2 x 2 pixels, as a later stage's has
    masking: float = 0.0  #: the share of input pixels that training hides
    momentum: float = 0.9  #: the share of the running batch statistics that a step keeps
    axis_name: str | None = None  #: a mapped axis, over which batch statistics are averaged
    dtype: DTypeLike = jnp.float32  #: the type that it computes in; weights stay in float32

    @classmethod
    def of(cls, variables: Variables, *, blocks: bool = False) -> Self:
        """The network of these variables, without masking. A later stage needs ``blocks``."""
        params = variables["params"]
        return cls(len(params["c1"]["bias"]), pelu="c1_pelu" in params, blocks=blocks)

    @nn.compact
    @checked
    def __call__(self, x: Float[Array, "batch rows cols inputs"], train: bool = False) -> Encoded:
        """Rows and columns must be multiples of 8, or of 4 with ``blocks``.

        ``train`` needs ``mutable=["batch_stats"]``, and ``masking`` then ``rngs={"dropout": key}``.
        """
        known: Variables | None = self.get_variable("params", "output")
        inputs = len(known["bias"]) if known else x.shape[3]
        step = STRIDE >> self.blocks
        if x.shape[1] % step or x.shape[2] % step or x.shape[3] != inputs:
            raise InputError(
                f"MCAE: x must have the shape (batch, rows, cols, inputs={inputs}) with rows and "
                f"cols multiples of {step}, but has {x.shape}."
            )

        before_norm = partial(Conv, train_bias=not train)

        def norm_act(name: str, x: Array) -> Array:
            norm = partial(nn.BatchNorm, momentum=self.momentum, axis_name=self.axis_name)
            x = norm(not train, dtype=self.dtype, name=f"{name}_norm")(x)
            return PELU(self.dtype, name=f"{name}_pelu")(x) if self.pelu else nn.relu(x)

        def refine(name: str, side: Array, below: Array) -> Array:
            width = below.shape[-1]
            side = norm_act(f"{name}_side", before_norm(width, name=f"{name}_side_1")(side))
            return norm_act(name, before_norm(width, name=f"{name}_side_2")(side) + below)

        one, two = self.width, 2 * self.width
        first, start = Conv(one, name="c1"), norm_act("c1", x)
        # One mask for the whole batch, so that it does not depend on how devices split that.
        start = nn.Dropout(self.masking, broadcast_dims=(0, 3))(start, deterministic=not train)
        c1 = first.quarters(start, enlarged=self.blocks)
        p1 = largest(c1)
        c2 = Conv(two, name="c2").quarters(norm_act("c2", p1))
        p2 = largest(c2)
        c3 = Conv(two, name="c3").quarters(norm_act("c3", p2))
        p3 = largest(c3)
        c4 = Conv(2 * two, (1, 1), name="c4")(norm_act("c4", p3))
        r3 = refine("r3", p3, before_norm(two, name="r3_below")(c4))
        r2 = refine("r2", p2, before_norm(two, name="r2_below").of_enlarged(r3))
        r1 = refine("r1", p1, before_norm(one, name="r1_below").of_enlarged(r2))
        output = Conv(x.shape[-1], (1, 1), name="output")(r1)
        pairs = ([x] if self.blocks else quarters(x), output), (c1, r1), (c2, r2), (c3, r3)
        return Encoded(r1, output, jnp.stack([_error(*pair) for pair in pairs]))


def _error(parts: list[Array], decoded: Array) -> Array:
    squares = sum(jnp.square(floating(part - decoded)) for part in parts)
    return jnp.mean(squares) / len(parts)
