"""How unlike every taught class a pixel is, after Meyer and Pebesma's area of applicability."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from hsijax.metrics.tasks import Task
from hsijax.ops.chunks import map_pixels
from hsijax.ops.distances import class_distances
from hsijax.ops.padding import padded
from hsijax.shapes import Image

LEAST_SQUARED = 1e-5  # of a distance, where the labels' variance is 1; less is rounding
MOST_EACH = 64  # exemplars of a class
_BLOCK = 8


class Exemplars(NamedTuple):
    """Some training pixels of each class, as a model's classifier saw them."""

    #: By view: the ``points`` as ``(each, classes, channels)``, after its ``centre`` and ``gain``;
    #: each class's usual ``spacing``, as a logarithm; and the view's ``share``.
    views: dict[str, dict[str, Any]]
    limit: Any  #: the logarithm that held-out labels seldom pass, which is a novelty of 1


def in_blocks(exemplars: Exemplars, classes: int) -> Exemplars:
    """In a shape that no number of labels changes: ``points`` has ``blocks`` that are in use."""

    def blocked(view: dict[str, Any]) -> dict[str, Any]:
        each, _, channels = view["points"].shape
        points = padded(view["points"][np.arange(MOST_EACH) % each], (MOST_EACH, classes))
        return view | {
            "points": points.reshape(-1, _BLOCK, classes, channels),
            "blocks": np.int32(-(-each // _BLOCK)),
            "spacing": padded(view["spacing"], (classes,)),
        }

    return exemplars._replace(views={name: blocked(own) for name, own in exemplars.views.items()})


def novelty(
    exemplars: Exemplars, views: dict[str, Image], probabilities: Float[Array, "rows cols classes"]
) -> Float[Array, "rows cols 1"]:
    """The distance to a class's nearest exemplar over its usual spacing, and over the limit.

    That is a geometric mean: over the views by their shares, and over the classes by the
    classifier's probabilities. The exemplars are ``in_blocks``.
    """

    def logs(own: dict[str, Any], values: Array) -> Array:
        scaled, points = (values - own["centre"]) * own["gain"], jnp.asarray(own["points"])

        def nearer(block: Array, least: Array) -> Array:
            return jnp.minimum(least, class_distances(scaled, points[block]))

        far = jnp.full((len(scaled), len(own["spacing"])), jnp.inf, scaled.dtype)
        least = lax.fori_loop(0, own["blocks"], nearer, far)
        return own["share"] * (jnp.log(least + LEAST_SQUARED) / 2 - own["spacing"])

    def of_pixels(pixels: tuple[dict[str, Array], Array]) -> Array:
        total: Any = sum(logs(own, pixels[0][name]) for name, own in exemplars.views.items())
        classes = min(total.shape[1], pixels[1].shape[1])  # either may be padded
        weighed = total[:, :classes] * pixels[1][:, :classes]
        return jnp.exp(weighed.sum(axis=1, keepdims=True) - exemplars.limit)

    needed = {name: views[name] for name in exemplars.views}
    return map_pixels(of_pixels, (needed, probabilities), chunk=1024)


def why_no_novelty(task: Task) -> str:
    """Of a model without exemplars."""
    if task.multi_label:
        return "Novelty needs a recipe that gives a pixel one class, and this one gives several."
    return (
        "The model is from an earlier version of hsijax, and novelty needs a new fit. Run "
        "`hsijax classify` again on its labels."
    )
