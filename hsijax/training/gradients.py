"""A loss and its gradient on one batch, which may come in parts or lie on several devices."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from hsijax.errors import InputError
from hsijax.ops.moments import floating
from hsijax.shapes import Model, Variables
from hsijax.training.manual_axes import result_axes, settled, tracked_axes, varying
from hsijax.training.variables import (
    difference,
    filled,
    floats_of,
    in_types_of,
    is_float,
    is_key,
    is_same,
    model_of,
    variables_of,
)

#: ``(key, variables, batch)`` to the loss, alone or with dicts of updated collections and metrics.
LossFunction = Callable[[Array, Model, PyTree], Any]
#: Numbers by name: the ``"loss"``, and its metrics.
Figures = dict[str, Array]


class Gradient(NamedTuple):
    grad: PyTree  # of the floats among the params
    updated: Variables  # the other collections, afterwards
    shift: PyTree  # what the loss itself added to those floats, as to an averaged teacher; or None
    figures: Figures


def evaluate(
    loss: LossFunction, key: Array, variables: Variables, batch: PyTree
) -> tuple[Variables, Figures]:
    """Call the loss, and sort what it returns into collections and figures.

    An entry that is named after a collection replaces that collection. Any other is a metric. The
    params are among the collections only if the loss may have changed them.
    """
    found = loss(key, model := model_of(variables), batch)
    value, *rest = found if isinstance(found, tuple | list) and found else [found]
    if not _is_number(value) or not is_float(jnp.asarray(value)):
        raise InputError(
            f"The loss must be one floating-point number, but is {_described(value)}. Take its "
            "mean, and return it first."
        )
    entries: dict[str, PyTree] = {}
    for part in jax.tree.leaves(rest, is_leaf=lambda part: isinstance(part, Mapping)):
        if not isinstance(part, Mapping):
            raise InputError(
                f"The loss returns {_described(part)} after its value. Put it in a dict, as in "
                '`return value, {"accuracy": accuracy}`.'
            )
        entries |= part
    if model is not variables:  # an NNX module updates itself
        entries = variables_of(model) | entries
    updated = {name: _like(name, entries.get(name, old), old) for name, old in variables.items()}
    if is_same(entries.get("params", variables["params"]), variables["params"]):
        del updated["params"]
    metrics = {name: entry for name, entry in entries.items() if name not in variables}
    return updated, _figures(metrics, variables) | {"loss": floating(value)}


def gradient(
    loss: LossFunction,
    key: Array,
    variables: Variables,
    batch: PyTree,
    *,
    parts: int = 1,
    axis_name: str | None = None,
) -> Gradient:
    """The mean over the batch's ``parts``, and over the devices along ``axis_name``."""
    own = partial(_of_part, loss, axis_name)
    found = own(key, variables, batch) if parts == 1 else _summed(own, key, variables, batch, parts)
    return averaged(found, axis_name)


def averaged(tree: PyTree, axis_name: str | None) -> PyTree:
    """Its floats, over the devices along ``axis_name``."""
    return filled(lax.pmean(floats_of(tree), axis_name), tree) if axis_name else tree


def _of_part(
    loss: LossFunction, axis_name: str | None, key: Array, variables: Variables, batch: PyTree
) -> Gradient:
    def value(params: PyTree) -> tuple[Array, tuple[Variables, Figures]]:
        whole = variables | {"params": filled(params, variables["params"])}
        updated, figures = evaluate(loss, key, whole, batch)
        return varying(figures["loss"], shared), (updated, figures)

    params, shared = floats_of(variables["params"]), tracked_axes() & {axis_name}
    if tracked_axes():  # so that each device gets its own gradient, and not the sum of all
        params = varying(params, result_axes(value, params)[0])
    grad, (updated, figures) = jax.grad(value, has_aux=True)(params)
    shift = difference(updated.pop("params"), params) if "params" in updated else None
    return Gradient(grad, updated, shift, figures)


def _summed(
    of_part: Callable[[Array, Variables, PyTree], Gradient],
    key: Array,
    variables: Variables,
    batch: PyTree,
    parts: int,
) -> Gradient:
    def divided(x: Array) -> Array:
        if not x.ndim or len(x) % parts:
            raise InputError(
                f"A batch of the shape {x.shape} cannot be divided into {parts} parts. Make its "
                "size a multiple of accumulate."
            )
        # Every part takes examples from all over the batch, and so from every device's share.
        return x.reshape(-1, parts, *x.shape[1:]).swapaxes(0, 1)

    def add(carry: PyTree, part: PyTree) -> tuple[PyTree, PyTree]:
        found = of_part(part[0], variables | carry[1], part[1])
        total = jax.tree.map(lambda a, b: a + b / parts, carry[0], found.grad)
        return mark((total, found.updated)), (found.shift, found.figures)

    inputs = jax.random.split(key, parts), jax.tree.map(divided, batch)
    zeros = jax.tree.map(jnp.zeros_like, floats_of(variables["params"]))
    start = zeros, {name: tree for name, tree in variables.items() if name != "params"}
    mark, start = settled(
        lambda own: of_part(key, variables | own[1], _first(inputs[1]))[:2], start
    )
    (grad, updated), each = lax.scan(add, start, inputs)
    return Gradient(grad, updated, *jax.tree.map(lambda x: x.mean(axis=0), each))


def _first(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda x: x[0], tree)


def _like(name: str, new: PyTree, old: PyTree) -> PyTree:
    before, after = (
        {jax.tree_util.keystr(path): jnp.shape(x) for path, x in jax.tree.leaves_with_path(tree)}
        for tree in (old, new)
    )
    if differing := [path for path in before | after if before.get(path) != after.get(path)]:
        was, now = (shapes.get(differing[0], "absent") for shapes in (before, after))
        raise InputError(
            f"The loss must keep the shapes of the variables, but {name}{differing[0]} was {was} "
            f"and is now {now}."
        )
    return in_types_of(old, new)


def _figures(metrics: Mapping[str, PyTree], variables: Variables) -> Figures:
    figures = {}
    for path, leaf in jax.tree.leaves_with_path(metrics):
        name = jax.tree_util.keystr(path, simple=True, separator="/")
        if not _is_number(leaf):
            raise InputError(
                f"The loss returns {name}, which is {_described(leaf)}. A metric must be one "
                f"number, and an updated collection one of: {', '.join(variables)}."
            )
        if name == "validation":
            raise InputError(
                "The loss has a metric named validation, as the scores are. Rename it."
            )
        figures[name] = jnp.asarray(leaf, jnp.float32)
    return figures


def _is_number(value: object) -> bool:
    if isinstance(value, int | float):
        return True
    return getattr(value, "shape", None) == () and not is_key(value)  # type: ignore[arg-type]


def _described(value: Any) -> str:
    if hasattr(value, "shape"):
        return f"an array of {value.dtype} with the shape {value.shape}"
    return f"a {type(value).__name__}"
