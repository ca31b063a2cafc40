"""How unlike every taught class a pixel is, after Meyer and Pebesma's area of applicability."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from jaxtyping import Float

from hsijax.metrics.tasks import Task
from hsijax.ops.distances import class_distances
from hsijax.ops.padding import padded, padded_channels, stacked
from hsijax.ops.platforms import accelerated
from hsijax.parallel.pixel_blocks import map_valid_pixels, on_one_cpu
from hsijax.parallel.programs import calls_compiled
from hsijax.shapes import Image, Mask
from hsijax.stage import Probabilities, State

LEAST_SQUARED = 1e-5  # of a distance, where the labels' variance is 1; less is rounding
MOST_EACH = 64  # reference pixels of a class
_BLOCK = 8
_FAR = 1e37  # finite, so that a view with no share needs no distance


class ReferencePixels(NamedTuple):
    """Some training pixels of each class, as a model's classifier saw them."""

    #: By view: the ``points`` as ``(each, classes, channels)``, after its ``centre`` and ``gain``;
    #: each class's usual ``spacing``, as a logarithm; and the view's ``share``.
    views: dict[str, State]
    limit: np.float32  #: the logarithm that held-out labels seldom pass, which is a novelty of 1


def in_blocks(references: ReferencePixels) -> State:
    """In a shape that no number of labels changes: ``points`` has ``blocks`` that are in use.

    The views are ``stacked``, in the order of their names.
    """

    def blocked(view: State) -> State:
        each, classes, channels = view["points"].shape
        classes = padded_channels(classes)
        points = padded(view["points"][np.arange(MOST_EACH) % each], (MOST_EACH, classes))
        return view | {
            "points": points.reshape(-1, _BLOCK, classes, channels),
            "blocks": np.int32(-(-each // _BLOCK) if view["share"] else 0),
            "spacing": padded(view["spacing"], (classes,)),
        }

    views = (blocked(references.views[name]) for name in sorted(references.views))
    return {"views": jax.tree.map(stacked, *views), "limit": references.limit}


@calls_compiled
def novelty(
    references: State, views: dict[str, Image], probabilities: Probabilities, valid: Mask
) -> Float[Array, "rows cols 1"]:
    """The distance to a class's nearest reference pixel over its usual spacing, and over the limit.

    That is a geometric mean: over the views by their shares, and over the classes by the
    classifier's probabilities. The reference pixels are ``in_blocks``, and the views are theirs.
    """
    (*shape, classes), images = probabilities.shape, [views[name] for name in sorted(views)]
    given = (
        padded(probabilities, (*shape, padded_channels(classes))) if on_one_cpu() else probabilities
    )
    return map_valid_pixels(Partial(_of_pixels, references), (images, given), valid)


def _of_pixels(references: State, pixels: tuple[list[Array], Array]) -> Array:
    def add(total: Array, view: tuple[State, Array]) -> tuple[Array, None]:
        own, values = view
        scaled = (values - own["centre"]) * own["gain"]

        def nearer(block: Array, least: Array) -> Array:
            return jnp.minimum(least, class_distances(scaled, own["points"][block]))

        least = lax.fori_loop(0, own["blocks"], nearer, jnp.full_like(total, _FAR))
        return total + own["share"] * (jnp.log(least + LEAST_SQUARED) / 2 - own["spacing"]), None

    views, values, probabilities = references["views"], stacked(*pixels[0]), pixels[1]
    zeros = jnp.zeros((len(probabilities), views["spacing"].shape[1]), values.dtype)
    total, _ = lax.scan(add, zeros, (views, values), unroll=accelerated())
    weighed = total[:, : probabilities.shape[1]] * probabilities
    return jnp.exp(weighed.sum(axis=1, keepdims=True) - references["limit"])


def why_no_novelty(task: Task) -> str:
    """Of a model without reference pixels."""
    if not task.calibrated:
        return "Novelty needs a recipe that gives a pixel one class, and this one gives several."
    return (
        "The model is from an earlier version of hsijax, and novelty needs a new fit. Run "
        "`hsijax classify` again on its labels."
    )
