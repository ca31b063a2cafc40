"""Superpixels by spectral clustering within the square cells of a grid.

No superpixel crosses a cell's border. So the cost is linear in the pixels, every shape is fixed,
and a tile that starts on the grid gets the superpixels of the whole scene.
"""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from hsijax.ops.distances import squared_distances
from hsijax.ops.moments import product
from hsijax.shapes import Image, Mask, checked

_LEAK = 0.01  # the least affinity of neighbours, so that no odd pixel takes a cluster for itself
_ROUNDS, _POWERS = 4, 4  # of the subspace iteration
_AT_ONCE = 16  # cells, whose affinities fit in the cache
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Superpixels:
    """Each pixel's share in each superpixel of its cell. An invalid pixel has none."""

    members: Float[Array, "cells count pixels"]  #: 1 where a pixel belongs
    side: int = field(metadata=_STATIC)  #: a cell's side, in pixels
    shift: int = field(metadata=_STATIC)  #: the grid starts this far above and left of the image
    shape: tuple[int, int] = field(metadata=_STATIC)  #: the image's rows and columns

    def means(self, image: Image) -> Float[Array, "cells count channels"]:
        """Zeros for a superpixel that is empty."""
        sizes = self.members.sum(axis=-1, keepdims=True)
        totals = product(self.members, _to_cells(image, self.side, self.shift))
        return totals / jnp.where(sizes > 0, sizes, 1)

    def paint(self, values: Float[Array, "cells count channels"]) -> Image:
        cells, side, shift = product(self.members.mT, values), self.side, self.shift
        down, across = (-(-(n + shift) // side) for n in self.shape)
        image = cells.reshape(down, across, side, side, -1).swapaxes(1, 2)
        image = image.reshape(down * side, across * side, -1)
        return image[shift : shift + self.shape[0], shift : shift + self.shape[1]]

    def mean(self, image: Image) -> Image:
        """Each pixel becomes the mean of its superpixel."""
        return self.paint(self.means(image))

    def halved(self) -> "Superpixels":
        """For the image after 2 x 2 pooling. Side, shift and shape must be even."""
        half, (rows, cols) = self.side // 2, self.shape
        members = self.members.reshape(*self.members.shape[:2], half, 2, half, 2).mean(axis=(3, 5))
        members = members.reshape(*members.shape[:2], -1)
        return Superpixels(members, half, self.shift // 2, (rows // 2, cols // 2))


@checked
def superpixels(image: Image, valid: Mask, side: int, count: int, shift: int = 0) -> Superpixels:
    """At most ``count`` in each cell of ``side`` pixels a side, after Ng, Jordan and Weiss."""
    image = lax.stop_gradient(jnp.where(valid[..., None], image, 0))
    cells = _to_cells(image, side, shift), _to_cells(valid[..., None], side, shift)[..., 0]
    total = len(cells[0])
    batch = -(-total // -(-total // _AT_ONCE))
    cells = jax.tree.map(lambda x: jnp.concatenate([x, x[: -total % batch]]), cells)

    def cluster(cell: tuple[Array, Array]) -> Array:
        return _assign(_eigenvectors(affinities(*cell, side), side, count), cell[1])

    members = lax.map(cluster, cells, batch_size=batch)[:total]
    return Superpixels(members, side, shift, (image.shape[0], image.shape[1]))


def affinities(
    points: Float[Array, "pixels channels"], valid: Bool[Array, " pixels"], side: int
) -> Float[Array, "pixels pixels"]:
    """Gaussian in position, and in the features at the scale of the cell's adjacent pixels."""
    places = np.indices((side, side)).reshape(2, -1)
    apart = np.square(places[:, :, None] - places[:, None]).sum(axis=0)
    near = (np.exp(-apart / (2 * (side / 4) ** 2)) * (apart > 0)).astype(np.float32)
    points = points - points.sum(axis=0) / jnp.maximum(valid.sum(), 1)
    first, second = np.argwhere(np.triu(apart == 1)).T
    pairs, steps = valid[first] & valid[second], jnp.square(points[first] - points[second])
    typical = jnp.sum(steps.sum(axis=1) * pairs) / jnp.maximum(pairs.sum(), 1)
    alike = jnp.exp(-squared_distances(points, points) / (typical + 1e-12))
    return (alike + _LEAK) * near * (valid[:, None] & valid)


def _eigenvectors(affinity: Array, side: int, count: int) -> Float[Array, "count pixels"]:
    """Spanning the leading ones of ``D^-1/2 W D^-1/2``, from the cell's slowest cosines."""
    root = jnp.sqrt(affinity.sum(axis=1))
    scale = jnp.where(root > 0, 1 / root, 0)
    waves = np.cos(np.pi * np.outer(np.arange(side), np.arange(side) + 0.5) / side)
    slowest = sorted(np.ndindex(side, side), key=lambda pair: (max(pair), sum(pair)))[:count]
    start = np.stack([np.outer(waves[a], waves[b]).ravel() for a, b in slowest])

    def advance(_: Array, vectors: Array) -> Array:
        for _power in range(_POWERS):
            vectors = product(vectors * scale, affinity) * scale
        done: list[Array] = []
        for vector in vectors:
            for earlier in done:
                vector -= jnp.sum(vector * earlier) * earlier
            done.append(vector * lax.rsqrt(jnp.sum(vector * vector) + 1e-20))
        return jnp.stack(done)

    return lax.fori_loop(0, _ROUNDS, advance, start.astype(np.float32) * root)


def _assign(vectors: Array, valid: Array) -> Float[Array, "count pixels"]:
    """k-means on the unit sphere, from pixels that lie as far apart as possible."""
    points = vectors * lax.rsqrt(jnp.square(vectors).sum(axis=0) + 1e-20)

    def farthest(closeness: Array, _: None) -> tuple[Array, Array]:
        centre = points[:, jnp.where(valid, closeness, jnp.inf).argmin()]
        return jnp.maximum(closeness, jnp.abs(product(centre, points))), centre

    def members(centres: Array) -> Array:
        best = product(centres, points).argmax(axis=0)
        return ((best == jnp.arange(len(centres))[:, None]) & valid).astype(points.dtype)

    def move(_: Array, centres: Array) -> Array:
        sums = product(members(centres), points.T)
        return sums * lax.rsqrt(jnp.square(sums).sum(axis=1, keepdims=True) + 1e-20)

    centres = lax.scan(farthest, jnp.zeros_like(points[0]), length=len(vectors))[1]
    return members(lax.fori_loop(0, 3, move, centres))


def _to_cells(image: Array, side: int, shift: int) -> Float[Array, "cells pixels channels"]:
    image = jnp.pad(image, [*((shift, -(n + shift) % side) for n in image.shape[:2]), (0, 0)])
    rows, cols, channels = image.shape
    cells = image.reshape(rows // side, side, cols // side, side, channels).swapaxes(1, 2)
    return cells.reshape(-1, side * side, channels)
