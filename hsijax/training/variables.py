"""What the loop carries of a model: Linen's variables as they are, or an NNX module split up."""

import sys
from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
from flax.traverse_util import flatten_dict, unflatten_dict
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree

from hsijax.errors import InputError
from hsijax.shapes import Model, Variables

_GRAPH = "nnx_graph"  # it holds no array, so it passes through `jit` as a constant


def is_nnx(model: object) -> bool:
    """NNX is slow to import, and lags behind JAX's releases. Whoever has such a module has it."""
    return "flax.nnx" in sys.modules and isinstance(model, sys.modules["flax.nnx"].Module)


def variables_of(model: Model) -> Variables:
    """An NNX module becomes its ``params`` and the ``rest`` of its state."""
    if isinstance(model, Mapping) and "params" in model:
        return jax.tree.map(jnp.asarray, dict(model))
    if not is_nnx(model):
        raise InputError(
            'Loop: variables must be whole, as in {"params": params}, or be an NNX module.'
        )
    from flax import nnx

    graph, params, *rest = nnx.split(model, nnx.Param, ...)
    return jax.tree.map(jnp.asarray, {"params": params, "rest": rest[0], _GRAPH: graph})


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


def is_same(tree: PyTree, other: PyTree) -> bool:
    """Whether both hold the very same arrays, which can be told while they are traced."""
    return list(map(id, jax.tree.leaves(tree))) == list(map(id, jax.tree.leaves(other)))


def difference(new: PyTree, old: PyTree) -> PyTree:
    """Of their floats."""
    return jax.tree.map(jnp.subtract, floats_of(new), floats_of(old))


def in_types_of(old: PyTree, new: PyTree) -> PyTree:
    """``new`` in the form of ``old``: a 64-bit batch must not change what a loop carries."""
    leaves, structure = jax.tree.flatten(old)
    pairs = zip(jax.tree.leaves(new), leaves, strict=True)
    return jax.tree.unflatten(
        structure, [a if a is b or is_key(b) else jnp.asarray(a, b.dtype) for a, b in pairs]
    )


def filled(part: PyTree, whole: PyTree) -> PyTree:
    """``whole``, with the leaves that ``part`` has in place of its own."""
    return jax.tree.map(
        lambda new, old: old if new is None else new, part, whole, is_leaf=lambda x: x is None
    )


def as_data(tree: PyTree) -> list[Array]:
    """Its leaves, with each key as the integers that it holds."""
    return [jax.random.key_data(leaf) if is_key(leaf) else leaf for leaf in jax.tree.leaves(tree)]


def from_data(leaves: Sequence[ArrayLike], like: PyTree) -> PyTree:
    """The reverse, in the form and the types of ``like``."""

    def leaf(new: ArrayLike, old: Array) -> Array:
        if is_key(old):
            kind = jax.random.key_impl(jnp.zeros_like(old))
            return jax.random.wrap_key_data(jnp.asarray(new), impl=kind)
        return jnp.asarray(new, old.dtype)

    olds, structure = jax.tree.flatten(like)
    return jax.tree.unflatten(structure, [leaf(*pair) for pair in zip(leaves, olds, strict=True)])


def plain(variables: Variables) -> Variables:
    """As nested dicts of the arrays that NumPy can store. Linen's variables mostly are that."""
    wide = (
        x.astype(jnp.float32) if is_float(x) and x.dtype.itemsize < 4 else x
        for x in as_data(variables)
    )
    return unflatten_dict(dict(zip(_paths(variables), wide, strict=True)), sep="/")


def restored(stored: Variables, like: Variables) -> Variables:
    """The reverse of ``plain``."""
    arrays = flatten_dict(stored, sep="/")
    return from_data([arrays[path] for path in _paths(like)], like)


def _paths(tree: PyTree) -> list[str]:
    """Without the boxes around arrays, which NNX and ``nn.with_partitioning`` add."""
    box, leaves = jax.tree_util.GetAttrKey("value"), jax.tree.leaves_with_path(tree)
    paths = (path[:-1] if path[-1] == box else path for path, _ in leaves)
    return [jax.tree_util.keystr(path, simple=True, separator="/") for path in paths]
