"""Independent component analysis of image patches, in a form for gradient descent."""

import flax.linen as nn
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float

from hsijax.ops import convolve
from hsijax.ops.moments import product
from hsijax.shapes import Variables, checked


class ICA(nn.Module):
    """One bank of MICA. Its fixed ``whitening`` starts at random; pretraining takes it from PCA."""

    size: int  #: the side of a filter
    count: int  #: the number of filters
    dtype: DTypeLike | None = None  #: the type that it computes in; weights stay in float32

    @nn.compact
    @checked
    def __call__(self, x: Float[Array, "batch rows cols channels"]) -> Array:
        """The response of each filter, wherever it lies wholly inside the image."""
        start, shape = nn.initializers.orthogonal(), (self.size, self.size, x.shape[-1], self.count)
        self.variable("constants", "whitening", lambda: start(self.make_rng("params"), shape))
        self.param("unmixing", start, (self.count, self.count))
        kernel = filters(dict(self.variables))
        return convolve(jnp.asarray(x, self.dtype), jnp.asarray(kernel, self.dtype), "valid")


def filters(variables: Variables) -> Float[Array, "size size channels filters"]:
    """A fixed whitening of each patch, then the learned unmixing."""
    return product(variables["constants"]["whitening"], variables["params"]["unmixing"])
