"""Local and global consistency: labels spread over a graph of nearest neighbours."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from hsijax.ops.distances import nearest
from hsijax.shapes import Points, Scalar, checked

QUERIES = 128  # at a time


@checked
def neighbour_graph(
    points: Points, present: Bool[Array, " n"], k: int
) -> tuple[Float[Array, "n k"], Int[Array, "n k"]]:
    """Each point's links, ``exp(-d^2 / (s_i s_j))``, where ``s`` is the length of its longest."""

    def links(queries: Array) -> tuple[Array, Array]:
        return nearest(queries, points, present, k + 1)

    count = len(points)
    padded = jnp.pad(points, ((0, -count % QUERIES), (0, 0))).reshape(-1, QUERIES, points.shape[1])
    squared, index = (x.reshape(-1, x.shape[-1])[:count] for x in lax.map(links, padded))
    linked = jnp.isfinite(squared) & present[:, None] & (index != jnp.arange(count)[:, None])
    squared = jnp.where(linked, squared, 0)
    scale = jnp.sqrt(jnp.maximum(squared.max(axis=1), 1e-36)) + 1e-6
    return linked * jnp.exp(-squared / (scale[:, None] * scale[index])), index


@checked
def spread(
    seeds: Float[Array, "n classes"],
    weights: Float[Array, "n k"],
    index: Int[Array, "n k"],
    alpha: Scalar,
    iterations: int,
) -> Float[Array, "n classes"]:
    """Zhou's ``F = alpha S F + (1 - alpha) Y``, for ``S = D^-1/2 (W + W^T) D^-1/2``."""
    degree = weights.sum(axis=1).at[index].add(weights)
    scale = jnp.where(degree > 0, lax.rsqrt(jnp.where(degree > 0, degree, 1)), 0)
    shares = (weights * scale[:, None] * scale[index])[..., None]

    def step(_: Array, scores: Array) -> Array:
        inward = sum(shares[:, j] * scores[index[:, j]] for j in range(index.shape[1]))
        both = jnp.asarray(inward).at[index].add(shares * scores[:, None])
        return alpha * both + (1 - alpha) * seeds

    return lax.fori_loop(0, iterations, step, (1 - alpha) * seeds)
