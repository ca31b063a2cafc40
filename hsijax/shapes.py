"""The array types that all layers share, and the check of their named axes."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast, get_args, get_origin

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from hsijax.errors import InputError

Image = Float[Array, "rows cols channels"]  #: channels last
Mask = Bool[Array, "rows cols"]  #: true at the pixels that hold data
Points = Float[Array, "n features"]  #: a pixel, or any example, in each row
Scalar = float | Float[Array, ""]  #: a number, which may be traced

#: Flax's collections: "params", which are trained, and any others, such as batch statistics.
Variables = dict[str, Any]
#: Variables, or an NNX module, which holds its own.
Model = Any
#: A Flax module. Flax types its ``apply`` as a union that no caller could use.
Network = Any
#: A loss, and the collections that were updated on the way to it.
Loss = tuple[Float[Array, ""], Variables]

Function = TypeVar("Function", bound=Callable[..., Any])


def checked(function: Function) -> Function:
    """Hold each argument to the axes of its annotation. Under ``jit`` that happens at tracing.

    An axis has one size wherever its name stands, and a first axis ``*name`` is any number of axes.
    Arrays are handed on as JAX's, which a traced index can read, and as floats where the annotation
    says so: a raw cube's integers would overflow.
    """
    signature, where = inspect.signature(function), function.__qualname__.removesuffix(".__call__")

    @functools.wraps(function)
    def run(*arguments: Any, **options: Any) -> Any:
        bound, sizes = signature.bind(*arguments, **options), dict[str, int]()
        for name, value in bound.arguments.items():
            annotation = signature.parameters[name].annotation
            bound.arguments[name] = _checked(f"{where}: {name}", value, annotation, sizes)
        return function(*bound.args, **bound.kwargs)

    return cast(Function, run)


def _checked(name: str, value: Any, annotation: Any, sizes: dict[str, int]) -> Any:
    parts = get_args(annotation)
    if get_origin(annotation) is tuple and ... not in parts:
        if not isinstance(value, tuple | list) or len(value) != len(parts):
            raise InputError(f"{name} must be a tuple of {len(parts)} arrays.")
        return tuple(_checked(f"{name}[{k}]", value[k], p, sizes) for k, p in enumerate(parts))
    kind = next((kind for kind in (annotation, *parts) if hasattr(kind, "dim_str")), None)
    if value is None or kind is None:
        return value
    axes, shape = kind.dim_str.split(), np.shape(value)
    expected = ", ".join(f"{axis}={sizes[axis]}" if axis in sizes else axis for axis in axes)
    fixed = [axis for axis in axes if axis[0] != "*"]
    ranked = len(shape) >= len(fixed) if fixed != axes else len(shape) == len(axes)
    pairs = zip(fixed[::-1], shape[::-1], strict=False)
    agreed = all(sizes.setdefault(axis, size) == size for axis, size in pairs)
    if not (ranked and agreed) and (axes or shape != (1,)):
        raise InputError(f"{name} must have the shape ({expected}), but has {shape}.")
    if not axes:
        return value
    value = jnp.asarray(value)
    if kind.dtype is Int and value.dtype.kind == "f":
        raise InputError(f"{name} must hold integers, but is {value.dtype}. Use .astype(int).")
    return value.astype(jnp.float32) if kind.dtype is Float and value.dtype.kind in "iu" else value
