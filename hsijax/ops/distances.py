"""Distances between points, and nearest neighbours."""

from functools import reduce

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from hsijax.ops.moments import product
from hsijax.shapes import Points, checked


@checked
def squared_distances(a: Points, b: Float[Array, "m features"]) -> Float[Array, "n m"]:
    """Centre both first: the expansion cancels, and loses what a shared offset hides."""
    lengths = jnp.square(a).sum(axis=1)[:, None] + jnp.square(b).sum(axis=1)[None]
    return jnp.maximum(lengths - 2 * product(a, b.T), 0)


def distance_product(a: Points, b: Float[Array, "m features"]) -> Float[Array, "n m"]:
    """``squared_distances`` by one product alone, in which rounding may go just below zero."""
    lengths = [jnp.square(x).sum(axis=1, keepdims=True) for x in (a, b)]
    left = jnp.hstack([a, lengths[0], jnp.ones_like(lengths[0])])
    return product(left, jnp.hstack([-2 * b, jnp.ones_like(lengths[1]), lengths[1]]).T)


@checked
def class_distances(
    queries: Points, points: Float[Array, "each classes features"]
) -> Float[Array, "n classes"]:
    """The squared distance to the nearest point of each class. Centre both first."""
    flat = points.reshape(-1, points.shape[-1])
    halves = jnp.square(flat).sum(axis=1)[None] / 2 - product(queries, flat.T)
    # A CPU's own minimum is slower, and its reduction over a middle axis too.
    least = reduce(lambda a, b: jnp.where(a < b, a, b), jnp.split(halves, len(points), axis=1))
    return jnp.maximum(2 * least + jnp.square(queries).sum(axis=1)[:, None], 0)


@checked
def nearest(
    queries: Points, points: Float[Array, "m features"], present: Bool[Array, " m"], k: int
) -> tuple[Float[Array, "n k"], Int[Array, "n k"]]:
    """Squared distances and indices, the nearest first. A point that is absent is infinitely far.

    It holds an ``n x m`` array, so give it a few queries at a time.
    """
    halves = jnp.where(present, jnp.square(points).sum(axis=1) / 2, jnp.inf)
    index = lax.top_k(product(queries, points.T) - halves, min(k, len(points)))[1]
    exact = jnp.square(queries[:, None] - points[index]).sum(axis=-1)
    return jnp.where(present[index], exact, jnp.inf), index
