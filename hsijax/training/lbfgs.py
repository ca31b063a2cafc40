"""Full-batch training, for networks small enough."""

from collections.abc import Callable

import jax.numpy as jnp
import optax
from jax import Array, lax
from jaxtyping import PyTree


def minimize(loss: Callable[[PyTree], Array], params: PyTree, iterations: int) -> PyTree:
    """The ``params`` that minimise ``loss``, by L-BFGS with a backtracking line search."""
    search = optax.scale_by_backtracking_linesearch(
        max_backtracking_steps=20, decrease_factor=0.5, increase_factor=2.0, store_grad=True
    )
    optimizer, evaluate = optax.lbfgs(linesearch=search), optax.value_and_grad_from_state(loss)

    def step(_: Array, carry: tuple[PyTree, PyTree]) -> tuple[PyTree, PyTree]:
        params, state = carry
        value, grad = evaluate(params, state=state)
        move, state = optimizer.update(grad, state, params, value=value, grad=grad, value_fn=loss)
        return optax.apply_updates(params, move), state

    wide = optax.tree.cast(params, jnp.result_type(float))  # the search needs JAX's widest floats
    found = lax.fori_loop(0, iterations, step, (wide, optimizer.init(wide)))[0]
    return optax.tree.cast_like(found, params)
