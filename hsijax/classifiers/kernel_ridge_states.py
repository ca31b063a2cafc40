"""The state of ``kernel_ridge``: without padding as it is stored, and padded as it is applied.

For each view it holds the scaled ``points`` that span the fit, their ``coefficients`` for each
class, and the view's ``share``. ``shift`` and any ``linear`` discriminant add to the logits.
"""

from collections.abc import Sequence

import jax
import numpy as np

from hsijax.ops.padding import padded, padded_channels, padded_labels, stacked
from hsijax.parallel.pixel_blocks import LARGE_TILE
from hsijax.stage import State

NEVER = -1e4  # the logit of a class that is padding
TOGETHER = 6  # fits that are merged: five folds and the model


def view_shares(state: State) -> dict[str, float]:
    return {name: float(fit["share"]) for name, fit in state["views"].items()}


def trimmed(state: State, labels: int, classes: int) -> State:
    """Without the labels and classes that were padding."""

    def trim(fit: State) -> State:
        coefficients = fit["coefficients"][:labels, :classes]
        return fit | {"points": fit["points"][:labels], "coefficients": coefficients}

    by_class = {key: state[key] for key in state.keys() - {"views"}}
    views = {name: trim(fit) for name, fit in state["views"].items()}
    return {"views": views} | jax.tree.map(lambda values: values[..., :classes], by_class)


def merged(states: Sequence[State], pixels: int) -> State:
    """One padded state that gives all fits' logits side by side, for a tile of so many ``pixels``.

    The fits must be of one tile. Folds share most of their points, and each pixel's kernel with a
    point is then computed once. The views are ``stacked``, in the order of the first state's.
    """
    spare = TOGETHER - len(states) if states[1:] else 0  # so that one program serves any folds
    fits = jax.tree.map(np.asarray, [*states, *[states[-1]] * spare])
    names, classes = list(states[0]["views"]), padded_channels(len(fits[0]["shift"]))
    each = [np.hstack([fit["views"][name]["points"] for name in names]) for fit in fits]
    joined = np.concatenate(each)
    rows = joined.view(f"V{joined[0].nbytes}").ravel()
    _, first, places = np.unique(rows, return_index=True, return_inverse=True)
    owners = np.repeat(np.arange(len(fits)), [len(points) for points in each])
    # In mapping a large tile, the arithmetic for unused points costs more than compiling.
    tight = pixels >= LARGE_TILE and len(states) == 1
    size = padded_channels(len(first)) if tight else padded_labels(len(first))

    def view(name: str) -> State:
        own = [fit["views"][name] for fit in fits]
        weighed = np.concatenate([fit["share"] * fit["coefficients"] for fit in own])
        summed = np.zeros((size, len(fits), classes), weighed.dtype)
        np.add.at(summed[..., : weighed.shape[1]], (places, owners), weighed)
        points = padded(np.concatenate([fit["points"] for fit in own])[first], (size,))
        share = np.float32(any(fit["share"] for fit in own))  # with none, the view is skipped
        return own[0] | {"points": points, "coefficients": summed.reshape(size, -1), "share": share}

    def logits(values: np.ndarray) -> np.ndarray:
        return np.append(values, np.full(classes - len(values), NEVER, values.dtype))

    state = {"views": jax.tree.map(stacked, *map(view, names))}
    if linear := [fit["linear"] for fit in fits if "linear" in fit]:
        state["linear"] = {
            "slopes": np.hstack([padded(own["slopes"].T, (classes,)).T for own in linear]),
            "offsets": np.hstack([logits(own["offsets"]) for own in linear]),
        }
    return state | {"shift": np.stack([logits(fit["shift"]) for fit in fits])}
