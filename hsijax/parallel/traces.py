"""Keep traced programs between commands, in the format of ``jax.export``.

JAX's own cache is keyed by the trace, so without this every command would trace and lower each
program again, which takes a third of a short one. A file is named after all that its trace depends
on. That is known only for hsijax's own functions and ``paddable`` stages, so no other is kept.
"""

import hashlib
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.tree_util import Partial, PyTreeDef
from jaxtyping import PyTree

from hsijax.stage import Stage

_folder: Path | None = None


class _UnknownError(Exception):
    """A part of a call whose code or content no name could stand for."""


def keep_traces(folder: Path) -> None:
    """It holds for the whole process, so only a command may call it."""
    global _folder
    _folder = folder if jax.device_count() == 1 else None


def jit(function: Callable[..., PyTree], options: dict[str, Any]) -> Callable[..., PyTree]:
    """``jax.jit`` for a CPU, with the compiler's ``options``, and any trace that was kept."""
    if _folder is None:
        return jax.jit(function, compiler_options=options)
    program = jax.jit(_kept(function, _folder), compiler_options=options)
    return lambda *arguments: jax.tree.map(_uncommitted, program(*arguments))


def _uncommitted(array: jax.Array) -> jax.Array:
    """An exported program ties its results to the device, so later ones would compile twice."""
    if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        return jax.random.wrap_key_data(_uncommitted(jax.random.key_data(array)))
    return jax.device_put(np.asarray(array)) if array.committed else array


def _kept(function: Callable[..., PyTree], folder: Path) -> Callable[..., PyTree]:
    @wraps(function)
    def run(*arguments: PyTree) -> PyTree:
        leaves, tree = jax.tree.flatten(arguments)
        try:
            path = folder / _file_name(function, tree, [*map(jax.typeof, leaves)])
        except _UnknownError:
            return function(*arguments)
        try:
            content = zlib.decompress(path.read_bytes())  # which also checks it
        except (OSError, zlib.error):
            flat = wraps(function)(lambda *own: function(*jax.tree.unflatten(tree, own)))
            try:
                content = bytes(jax.export.export(jax.jit(flat))(*map(_like, leaves)).serialize())
            except ValueError:  # the format lacks one of its operations, or its result's type
                return function(*arguments)
            with suppress(OSError):
                path.write_bytes(zlib.compress(content))
        return jax.export.deserialize(bytearray(content)).call(*leaves)

    return run


def _like(leaf: jax.Array) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, weak_type=jax.typeof(leaf).weak_type)


def _file_name(function: Callable[..., PyTree], tree: PyTreeDef, types: list[object]) -> str:
    settings = jax.__version__, jaxlib.__version__, np.__version__, jax.config.values
    facts = _source(), settings, _named(function), _named(tree), types
    return f"{function.__name__}-{hashlib.sha256(repr(facts).encode()).hexdigest()}.trace"


def _named(value: object) -> object:
    """Plain values that stand for a call's structure and its static settings in any process."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, tuple | list):
        return [*map(_named, value)]
    if isinstance(value, PyTreeDef):
        return _named((value.node_data(), value.children()))
    if isinstance(value, type) and value in (dict, list, tuple, type(None), Partial):
        return value.__name__
    known = isinstance(value, FunctionType) and "<" not in value.__qualname__  # no closure
    if isinstance(value, type):
        known = value.paddable if issubclass(value, Stage) else issubclass(value, tuple)
    if known and isinstance(value, type | FunctionType) and value.__module__.startswith("hsijax."):
        return value.__module__, value.__qualname__
    raise _UnknownError


@cache
def _source() -> int:
    """A checksum of hsijax's code."""
    checksum = 0
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        checksum = zlib.crc32(path.read_bytes(), checksum)
    return checksum
