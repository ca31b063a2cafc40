"""Where a loop's batches come from: arrays that are shuffled, or any iterable."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Int, PyTree

from hsijax.errors import InputError


def valid_pixels(valid: Bool[Array, "..."]) -> Callable[[Array, tuple[int, ...]], Array]:
    """A function that draws flat indices of valid pixels, from a key and a shape."""
    first = jnp.flatnonzero(valid, size=valid.size)
    return lambda key, shape: first[jax.random.randint(key, shape, 0, valid.sum())]


def shuffled_batches(
    key: Array, present: Bool[Array, " n"], batch_size: int
) -> Int[Array, "steps batch"]:
    """An epoch of indices. Real examples repeat to fill the batches, so padding is never drawn."""
    size = len(present)
    batch_size = min(batch_size, size)
    steps = -(-size // batch_size)
    order = jnp.argsort(jnp.where(present, jax.random.uniform(key, (size,)), 2))
    return order[jnp.arange(steps * batch_size) % present.sum()].reshape(steps, batch_size)


def length_of(arrays: PyTree, what: str) -> int:
    """That of the first axis, which all must share."""
    shapes = [np.shape(leaf) for leaf in jax.tree.leaves(arrays)]
    if len({shape[:1] for shape in shapes}) != 1 or shapes[0][:1] in ((), (0,)):
        given = " and ".join(map(str, shapes[:6])) or "no array"
        raise InputError(f"{what} must have the shape (n, ...), but have {given}.")
    return shapes[0][0]


def is_stream(data: object) -> bool:
    """Whether it yields batches, and is not itself an array or a container of arrays."""
    whole = isinstance(data, tuple | list | Mapping) or hasattr(data, "shape")
    return isinstance(data, Iterable) and not whole


def epochs_of(batches: Iterable[PyTree], steps: int | None) -> Iterator[Iterable[PyTree]]:
    """Passes over ``batches``, or pieces of so many ``steps``. Once it is spent they are empty."""

    def passes() -> Iterator[PyTree]:
        while (first := next(again := iter(batches), None)) is not None:
            yield first
            yield from again

    stream = passes()
    while True:
        yield islice(stream, steps) if steps else batches
