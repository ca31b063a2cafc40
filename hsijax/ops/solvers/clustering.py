"""k-means++ and Gaussian mixtures. Points that are not ``present`` have no effect."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Bool, Float, Int

from hsijax.ops.distances import squared_distances
from hsijax.ops.moments import product
from hsijax.shapes import Points, checked

Present = Bool[Array, " n"]


class Mixture(NamedTuple):
    """Gaussians. Those of k-means are round, of one size and of one weight."""

    log_weights: Float[Array, " k"]  #: the logarithm of each cluster's share
    means: Float[Array, "k features"]  #: the clusters' centres
    whiteners: Float[Array, "k features features"]  #: inverse Cholesky factors of the covariances

    @classmethod
    def around(cls, means: Array) -> "Mixture":
        k, features = means.shape
        round_ = jnp.tile(jnp.eye(features, dtype=means.dtype), (k, 1, 1))
        return cls(jnp.zeros(k, means.dtype), means, round_)


def _distances(points: Points, centres: Points) -> Float[Array, "n k"]:
    return squared_distances(points - centres.mean(axis=0), centres - centres.mean(axis=0))


def log_densities(mixture: Mixture, points: Points) -> Float[Array, "n k"]:
    """Weighted, and up to a constant. A point belongs to the cluster of the largest."""

    def one(log_weight: Array, mean: Array, whitener: Array) -> Array:
        squares = jnp.square(product(points - mean, whitener.T)).sum(axis=1)
        return log_weight + jnp.log(jnp.diag(whitener)).sum() - squares / 2

    return jax.vmap(one, out_axes=1)(*mixture)


def cluster_means(
    points: Points, clusters: Int[Array, " n"], present: Present, fallback: Array
) -> Float[Array, "k features"]:
    """An empty cluster keeps its row of ``fallback``."""
    members = jax.nn.one_hot(clusters, len(fallback), dtype=points.dtype).T * present
    sizes = members.sum(axis=1, keepdims=True)
    return jnp.where(sizes > 0, product(members, points) / jnp.maximum(sizes, 1), fallback)


@checked
def k_means(
    key: Array, points: Points, present: Present, k: int, *, starts: int = 4, iterations: int = 100
) -> Float[Array, "k features"]:
    """The centres of the best of several runs of Lloyd's algorithm, each seeded by k-means++."""
    points = lax.stop_gradient(live := jnp.where(present[:, None], points, 0))

    def seed(nearest: Array, key: Array) -> tuple[Array, Array]:
        odds = jnp.where(present, jnp.log(jnp.clip(nearest, 1e-30, 1e30)), -jnp.inf)
        centre = points[jax.random.categorical(key, odds)]
        return jnp.minimum(nearest, jnp.square(points - centre).sum(axis=1)), centre

    def move(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        done, centres, _ = carry
        nearest = _distances(points, centres).argmin(axis=1)
        moved = cluster_means(points, nearest, present, centres)
        return done + 1, moved, (moved != centres).any()

    def run(key: Array) -> tuple[Array, Array]:
        centres = lax.scan(seed, jnp.full_like(points[:, 0], jnp.inf), jax.random.split(key, k))[1]
        start = jnp.int32(0), centres, jnp.bool_(True)
        centres = lax.while_loop(lambda c: (c[0] < iterations) & c[2], move, start)[1]
        return centres, jnp.sum(_distances(points, centres).min(axis=1), where=present)

    centres, inertias = lax.map(run, jax.random.split(key, starts))
    best = centres[inertias.argmin()]
    means = cluster_means(live, _distances(points, best).argmin(axis=1), present, best)
    return best + (means - lax.stop_gradient(means))  # with the derivative of each cluster's mean


@checked
def gaussian_mixture(
    points: Points,
    present: Present,
    centres: Float[Array, "k features"],
    *,
    iterations: int = 50,
    ridge: float = 1e-4,
) -> Mixture:
    """Full covariances by EM, from the clusters around ``centres``.

    ``ridge`` times the mean variance is added to each diagonal, so a tiny cluster stays finite.
    """
    points = jnp.where(present[:, None], points, 0)
    eye = jnp.eye(points.shape[1], dtype=points.dtype)
    floor = ridge * jnp.var(points, axis=0, where=present[:, None]).mean() + 1e-12

    def gaussian(shares: Array) -> tuple[Array, Array, Array]:
        size = shares.sum() + 1e-10
        mean = product(shares, points) / size
        covariance = product((points - mean).T * shares, points - mean) / size + floor * eye
        whitener = solve_triangular(jnp.linalg.cholesky(covariance), eye, lower=True)
        return jnp.log(size / present.sum()), mean, whitener

    def fitted(shares: Array) -> Mixture:
        return Mixture(*jax.vmap(gaussian)(shares.T * present))

    nearest = _distances(points, centres).argmin(axis=1)
    start = fitted(jax.nn.one_hot(nearest, len(centres), dtype=points.dtype))
    return lax.fori_loop(
        0, iterations, lambda _, m: fitted(jax.nn.softmax(log_densities(m, points))), start
    )
