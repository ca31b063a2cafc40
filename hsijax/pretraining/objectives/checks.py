"""Try a network, a loss and an optimiser on shapes alone, and tell them from any others."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from hsijax import __version__
from hsijax.errors import InputError
from hsijax.manifests import Json
from hsijax.pretraining.history import COLUMNS
from hsijax.pretraining.objectives.objective import Facts, Objective
from hsijax.pretraining.settings import Settings
from hsijax.training import Loop
from hsijax.training.steps import optimizer_of
from hsijax.training.variables import floats_of, is_same

_NO_INPUT = "@main()"  # `jit` drops the arguments that a result does not depend on
#: By the words of the error that each explains.
_HINTS = {
    "unbound axis": "The loss gets the whole batch, so it needs no axis_name.",
    "ScopeParamNotFound": "Only __call__ is initialised, so it must use every layer.",
    "positional argument": "The calls are network(patches) and loss(key, variables, patches). Give "
    "other parameters defaults.",
}
_CHANNELS = (
    "The loss is called as loss(key, variables, patches), and the settings patch, input and "
    "components decide the shape."
)


def example(settings: Settings, channels: int) -> tuple[Array, Facts]:
    """Patches as the loss gets them, and their facts."""
    count = settings.batch_size // settings.accumulate
    x = jnp.zeros((count, settings.patch, settings.patch, channels), settings.precision)
    return x, {"wavelengths": jnp.ones((count, channels), "f4"), "cube": jnp.zeros(count, "i4")}


@contextmanager
def explained(what: str, shape: tuple[int, ...]) -> Iterator[None]:
    """The user's own traceback stays, as the cause."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0].partition(" (https://")[0].rstrip(".")
        hint = next((hint for words, hint in _HINTS.items() if words in repr(error)), _CHANNELS)
        raise InputError(
            f"{what} fails on patches of the shape {shape}, which is (n, rows, cols, channels): "
            f"{type(error).__name__}: {cause}. {hint}"
        ) from error


def fingerprints(objective: Objective, loop: Loop, settings: Settings, channels: int) -> Json:
    """Checksums of the traced code, and of the shapes. A fault in either is an ``InputError``."""
    x, key, metrics = example(settings, channels)[0], jax.random.PRNGKey(0), list[str]()
    unchanged = list[str]()
    with explained("The network", x.shape):
        variables = objective.outline(x)

    def loss(name: str, collection: PyTree) -> Array:
        given = jax.tree.map(jnp.zeros_like, variables | {name: None}) | {name: collection}
        updated, figures = objective.evaluate(key, given, *example(settings, channels), train=True)
        metrics[:] = sorted(figures.keys() - {"loss"})
        unchanged[:] = [own for own in updated if is_same(updated[own], given[own])]
        return figures["loss"]

    def update(params: PyTree, moments: PyTree) -> PyTree:
        extras = {"value": 0.0, "grad": params, "value_fn": lambda _: jnp.zeros(())}
        return optimizer.update(params, moments, params, **extras)

    with explained("The loss", x.shape):
        traced = _text(partial(loss, "params"), variables["params"])
    if _NO_INPUT in traced:
        raise InputError(
            "The loss does not depend on the network's parameters, so nothing would be learned. "
            "Compute it from its second argument."
        )
    kept = variables["batch_stats"] if "batch_stats" in unchanged else None
    if kept and _NO_INPUT in _text(partial(loss, "batch_stats"), kept):
        raise InputError(
            "The loss trains with each batch's statistics, but does not return the running ones, "
            "which the features use. End it with `return value, updated`."
        )
    if taken := [name for name in metrics if name in COLUMNS]:
        raise InputError(f"The history has a column {taken[0]} of its own. Rename that metric.")
    optimizer, params = optimizer_of(loop, 1.0), floats_of(variables["params"])
    with explained("The optimiser", x.shape):
        moments = jax.eval_shape(optimizer.init, params)
        stepped = _text(update, params, moments)
    return {
        "versions": [*map(version, ("jax", "flax", "optax")), __version__],
        "network": _checksum(_shapes(variables)),
        "loss": _checksum(traced),
        "metrics": metrics,
        "optimizer": _checksum(stepped),
        "moments": _checksum(_shapes(moments)),
    }


def start_of(objective: Objective, settings: Settings, channels: int) -> str:
    """Tells other initial weights apart, but not another device's rounding."""
    variables = objective.start(jax.random.PRNGKey(0), example(settings, channels)[0])
    leaves = jax.tree.leaves(floats_of(variables["params"]))
    return f"{sum(np.sin(7 * np.asarray(leaf, float)).sum() for leaf in leaves):.3g}"


def _text(function: Callable[..., PyTree], *arguments: PyTree) -> str:
    return jax.jit(function).trace(*arguments).lower(lowering_platforms=("cpu",)).as_text()


def _shapes(tree: PyTree) -> str:
    leaves = jax.tree.leaves_with_path(tree)
    return str([(jax.tree_util.keystr(path), x.shape, x.dtype.name) for path, x in leaves])


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]
