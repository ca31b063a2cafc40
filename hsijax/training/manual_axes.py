"""Inside ``shard_map``, JAX tracks the mesh axes along which each value varies.

That has two effects on a training loop. The gradient of a value that does not vary is summed over
the devices, and what a loop carries must vary from the start along all the axes that it later will.
Outside ``shard_map``, ``pmap`` included, these functions change nothing and trace nothing.
"""

from collections.abc import Callable

import jax
from jax import Array, lax
from jaxtyping import PyTree

Axes = frozenset[str]


def tracked_axes() -> Axes:
    manual = jax.sharding.get_abstract_mesh().manual_axes
    return frozenset(name for name in manual if _axes_of(lax.axis_index(name)))


def result_axes(function: Callable[..., PyTree], *arguments: PyTree) -> list[Axes]:
    """Those along which each leaf of the result would vary."""
    return [aval.mat.varying for aval in jax.make_jaxpr(function)(*arguments).out_avals]


def varying(tree: PyTree, axes: Axes) -> PyTree:
    """The same values, marked as varying along these axes too."""

    def marked(leaf: Array) -> Array:
        lacking = axes - _axes_of(leaf)
        return lax.pcast(leaf, tuple(sorted(lacking)), to="varying") if lacking else leaf

    return jax.tree.map(marked, tree) if axes else tree


def settled(
    body: Callable[[PyTree], PyTree], carry: PyTree
) -> tuple[Callable[[PyTree], PyTree], PyTree]:
    """A function that marks a carry so that ``body`` changes no mark, and the marked ``carry``."""
    if not tracked_axes():
        return lambda carry: carry, carry
    leaves, structure = jax.tree.flatten(carry)
    marks = list(map(_axes_of, leaves))

    def mark(carry: PyTree) -> PyTree:
        return jax.tree.unflatten(structure, map(varying, jax.tree.leaves(carry), marks))

    while (wider := result_axes(lambda carry: mark(body(carry)), mark(carry))) != marks:
        marks = wider
    return mark, mark(carry)


def _axes_of(leaf: Array) -> Axes:
    return jax.typeof(leaf).mat.varying
