"""How unlike every taught class a pixel is, after Meyer and Pebesma's area of applicability."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from hsijax.metrics.tasks import Task
from hsijax.ops.chunks import map_pixels
from hsijax.ops.distances import class_distances
from hsijax.shapes import Image

LEAST_SQUARED = 1e-5  # of a distance, where the labels' variance is 1; less is rounding


class Exemplars(NamedTuple):
    """Some training pixels of each class, as a model's classifier saw them."""

    #: By view: the ``points`` as ``(each, classes, channels)``, after its ``centre`` and ``gain``;
    #: each class's usual ``spacing``, as a logarithm; and the view's ``share``.
    views: dict[str, dict[str, Any]]
    limit: Any  #: the logarithm that held-out labels seldom pass, which is a novelty of 1


def novelty(
    exemplars: Exemplars, views: dict[str, Image], probabilities: Float[Array, "rows cols classes"]
) -> Float[Array, "rows cols 1"]:
    """The distance to a class's nearest exemplar over its usual spacing, and over the limit.

    That is a geometric mean: over the views by their shares, and over the classes by the
    classifier's probabilities.
    """

    def of_pixels(pixels: tuple[dict[str, Array], Array]) -> Array:
        total = 0
        for name, own in exemplars.views.items():
            scaled = (pixels[0][name] - own["centre"]) * own["gain"]
            logs = jnp.log(class_distances(scaled, own["points"]) + LEAST_SQUARED) / 2
            total += own["share"] * (logs - own["spacing"][:, None])
        return jnp.exp((total * pixels[1].T).sum(axis=0) - exemplars.limit)[:, None]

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
