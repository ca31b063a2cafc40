"""What the loop carries of a model: Linen's variables as they are, or an NNX module split up."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from hsijax.errors import InputError
from hsijax.shapes import Model, Variables

_GRAPH = "nnx_graph"  # it holds no array, so it passes through `jit` as a constant


def variables_of(model: Model) -> Variables:
    """An NNX module becomes its ``params`` and the ``rest`` of its state."""
    if isinstance(model, Mapping) and "params" in model:
        return jax.tree.map(jnp.asarray, dict(model))
    from flax import nnx

    if not isinstance(model, nnx.Module):
        raise InputError(
            'Loop: variables must be whole, as in {"params": params}, or be an NNX module.'
        )
    graph, params, rest = nnx.split(model, nnx.Param, ...)
    return jax.tree.map(jnp.asarray, {"params": params, "rest": rest, _GRAPH: graph})


def model_of(variables: Variables) -> Model:
    """The reverse. An NNX module is a new one, which may be changed freely."""
    if _GRAPH not in variables:
        return variables
    from flax import nnx

    return nnx.merge(variables[_GRAPH], variables["params"], variables["rest"], copy=True)


def is_float(leaf: Array) -> bool:
    return jnp.issubdtype(leaf.dtype, jnp.inexact)


def is_key(leaf: Array) -> bool:
    return jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def floats_of(tree: PyTree) -> PyTree:
    """With ``None`` in place of integers, booleans and keys, which no gradient can move."""
    return jax.tree.map(lambda leaf: leaf if is_float(leaf) else None, tree)


def in_types_of(old: PyTree, new: PyTree) -> PyTree:
    """``new`` in the form of ``old``: a 64-bit batch or rate must not change what a loop carries."""
    leaves, structure = jax.tree.flatten(old)
    pairs = zip(jax.tree.leaves(new), leaves, strict=True)
    return structure.unflatten(a if is_key(b) else jnp.asarray(a, b.dtype) for a, b in pairs)


def filled(part: PyTree, whole: PyTree) -> PyTree:
    """``whole``, with the leaves that ``part`` has in place of its own."""
    return jax.tree.map(
        lambda new, old: old if new is None else new, part, whole, is_leaf=lambda x: x is None
    )
