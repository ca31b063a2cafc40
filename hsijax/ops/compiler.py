"""Ways around what XLA's CPU backend compiles badly. None changes a result, or leaves the CPU."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.core import ShapedArray
from jax.custom_batching import sequential_vmap
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from hsijax.ops.platforms import by_platform


def stored(compute: Callable[[], Array]) -> Array:
    """``compute()``, evaluated once and kept, however many later operations read it.

    The backend recomputes cheap operations inside each reader, which multiplies the cost of
    chained stencils. It cannot fuse across a conditional. A barrier alone is dropped too early to
    stop fusion, but late enough to keep the conditional, also inside a caller's ``jit``.
    """
    once = jax.jit(compute)  # so that it is traced once for all platforms
    zeros = partial(jnp.zeros_like, once.eval_shape())
    return by_platform(
        cpu=lambda: lax.cond(lax.optimization_barrier(True), once, zeros), other=once
    )


def one_by_one(
    function: Callable[..., Array], on_cpu: Callable[..., Array]
) -> Callable[..., Array]:
    """``function``, but on a CPU its equal ``on_cpu``, which ``vmap`` turns into a loop.

    One item then stays in the cache. Derivatives are those of ``function``.
    """

    @jax.custom_jvp
    def run(*arrays: Array) -> Array:
        return by_platform(*arrays, cpu=sequential_vmap(on_cpu), other=function)

    def derivative(arrays: Sequence[Array], changes: Sequence[object]) -> tuple[Array, Array]:
        moved = [k for k, change in enumerate(changes) if isinstance(change, Array)]

        def of_moved(values: dict[int, Array]) -> Array:
            return function(*(dict(enumerate(arrays)) | values).values())

        return jax.jvp(of_moved, [{k: arrays[k] for k in moved}], [{k: changes[k] for k in moved}])

    run.defjvp(derivative, symbolic_zeros=True)
    return run


def bilinear(
    name: str,
    forward: Callable[..., Array],
    by_first: Callable[..., Array],
    by_second: Callable[..., Array],
) -> Callable[..., Array]:
    """``forward(a, b, static)``, which is linear in each array, with transposes of our own.

    ``by_first(above, b, static)`` and ``by_second(above, a, like_b, static)`` are the gradients.
    ``custom_vjp`` would forbid ``jvp``, so this is a primitive. On a CPU its ``vmap`` is a loop.
    """
    primitive, compiled = Primitive(name), jax.jit(forward, static_argnames="static")

    def result(a: ShapedArray, b: ShapedArray, static: Hashable) -> ShapedArray:
        shapes = (jax.ShapeDtypeStruct(x.shape, x.dtype) for x in (a, b))
        like = compiled.eval_shape(*shapes, static)
        return a.update(shape=like.shape, dtype=like.dtype, weak_type=False)

    def apply(a: Array, b: Array, static: Hashable) -> Array:
        # Under shard_map, both must vary over the same devices, or a gradient would miss its sum.
        return primitive.bind(_varying(a, b), _varying(b, a), static=static)

    def batched(
        arrays: Sequence[Array], axes: Sequence[int | None], static: Hashable
    ) -> tuple[Array, int]:
        cpu = partial(_looped, partial(apply, static=static), axes)
        other = jax.vmap(partial(forward, static=static), tuple(axes))
        return by_platform(*arrays, cpu=cpu, other=other), 0

    primitive.def_impl(compiled)
    primitive.def_abstract_eval(result)
    mlir.register_lowering(primitive, mlir.lower_fun(forward, multiple_results=False))
    ad.defbilinear(
        primitive,
        lambda above, _, b, static: by_first(above, b, static),
        lambda above, a, b, static: by_second(above, a, b.aval, static),
    )
    batching.primitive_batchers[primitive] = batched
    return apply


def _looped(function: Callable[..., Array], axes: Sequence[int | None], *arrays: Array) -> Array:
    stacks = {
        k: jnp.moveaxis(arrays[k], axis, 0) for k, axis in enumerate(axes) if axis is not None
    }
    return lax.map(lambda items: function(*(dict(enumerate(arrays)) | items).values()), stacks)


def _varying(x: Array, like: Array) -> Array:
    lacking = jax.typeof(like).mat.varying - jax.typeof(x).mat.varying
    return lax.pcast(x, tuple(lacking), to="varying") if lacking else x
