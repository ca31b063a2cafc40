"""Many networks of one shape, each on its own examples."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, PyTree

from hsijax.ops.platforms import accelerated
from hsijax.shapes import Variables, checked
from hsijax.training.loop import Loop


@checked
def train_experts(
    key: Array,
    loop: Loop | Callable[[Array], Loop],
    init: Callable[[Array], Variables],
    data: PyTree,
    members: Bool[Array, "experts n"],
    *,
    batch_size: int = 32,
    vectorize: bool | None = None,
) -> Variables:
    """Train CEU-Net's experts under ``vmap``. Their variables are stacked along a first axis.

    No example of another expert reaches a loss or a batch statistic, and each takes as many steps
    as its own examples fill.

    Args:
        loop: The ``Loop`` of all, or a function from an expert's number to its own.
        init: From a key to one expert's variables.
        data: As for ``Loop.fit``.
        members: The mask of each expert's examples. One that has none stays untrained.
        vectorize: Whether they run at once. By default they do on an accelerator, and take turns
            on a CPU, where one that has finished would else cost as much as the others.
    """

    def train(expert: Array) -> Variables:
        # The first expert has the key itself, so that one expert is exactly a single network.
        own = jnp.stack([key, jax.random.fold_in(key, expert)])[jnp.minimum(expert, 1)]
        start, run = jax.random.split(own)
        chosen = loop if isinstance(loop, Loop) else loop(expert)
        return chosen.fit(run, init(start), data, batch_size=batch_size, present=members[expert])

    if vectorize is None:  # not by `by_platform`: tracing both ways takes seconds
        vectorize = accelerated()
    experts = jnp.arange(len(members))
    return jax.vmap(train)(experts) if vectorize else lax.map(train, experts)
