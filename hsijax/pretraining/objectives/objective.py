"""A Flax network and its loss, as a run calls them."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from hsijax.errors import InputError
from hsijax.pretraining.corpus.batches import Batch
from hsijax.shapes import Model, Network, Variables
from hsijax.training.gradients import Figures, LossFunction, evaluate
from hsijax.training.variables import difference, filled, floats_of, is_nnx, model_of, variables_of

#: What a loss may ask for by name, with a row for each patch. A network may ask for the first.
FACTS = "wavelengths", "cube"
Facts = Mapping[str, Array]
#: Patches, of which only the shape counts.
Shaped = Array | np.ndarray | jax.ShapeDtypeStruct
#: Opens the training batches.
Sample = Callable[[], AbstractContextManager[Iterator[Batch]]]


@dataclass(frozen=True, eq=False)
class Objective:
    """One stage of a run. Stages that are the same object share their compiled programs."""

    #: What to try if its features collapse.
    against_collapse: ClassVar[str] = "Change the loss, or add cubes of other scenes."

    network: Network
    loss: LossFunction
    #: The loss gets the parameters in this type. By default the network sees to its own.
    dtype: DTypeLike | None = None

    def start(self, key: Array, x: Shaped, sample: Sample | None = None) -> Variables:
        """The variables before training, for patches such as ``x``."""
        return self._initial(key, *self._two(x))

    def outline(self, x: Shaped) -> Variables:
        """Their shapes."""
        return jax.eval_shape(self._initial, jax.random.PRNGKey(0), *self._two(x))

    def evaluate(
        self, key: Array, variables: Variables, x: Array, facts: Facts, *, train: bool
    ) -> tuple[Variables, Figures]:
        """The updated collections, and the loss with its metrics."""
        given, floats = variables["params"], floats_of(variables["params"])
        cast = jax.tree.map(lambda p: p.astype(self.dtype), floats) if self.dtype else floats
        asked = _asked(self.loss, 3, {**_unbound(self.loss, facts), **_modes(train)})

        def loss(key: Array, model: Model, x: Array) -> Any:
            return self.loss(key, model if train else _for_inference(model), x, **asked)

        updated, figures = evaluate(loss, key, variables | {"params": filled(cast, given)}, x)
        if "params" in updated:  # only the loss's own change to them counts, and not the rounding
            moved = jax.tree.map(jnp.add, floats, difference(updated["params"], cast))
            updated["params"] = filled(moved, given)
        return updated, figures

    def features(self, variables: Variables, x: Array, facts: Facts) -> Array:
        """What its method ``features`` returns, or else the network. Either may name them."""
        name, model = self._method, _for_inference(model_of(variables))
        asked = self._asked_by(name, facts, train=False)
        if isinstance(self.network, nn.Module):
            # With a key and every collection open, so that sampling and `sow` need no special case.
            how: dict[str, Any] = {"method": name, "rngs": jax.random.key(0), "mutable": True}
            found, _ = self.network.apply(model, x, **how, **asked)
        else:
            found = getattr(model, name)(x, **asked)
        named = (
            found if isinstance(found, Mapping) else {"features": getattr(found, "features", found)}
        )
        if not isinstance(features := named.get("features"), Array):
            raise InputError(
                f"The network returns a {type(found).__name__}, so its features are not known. "
                "Give it a method `features` that returns one array."
            )
        return features

    def advance(self, variables: Variables, x: Array) -> Array:
        """The next stage's input."""
        return x

    def reconstruct(self, variables: Variables, x: Array) -> tuple[Array, Array] | None:
        """What it was to rebuild and what it gives, at the patch's size, if that is known."""
        return None

    @property
    def needs(self) -> set[str]:
        """The ``FACTS`` that the loss or the network asks for."""
        offers = dict.fromkeys(FACTS)
        asked = [self._asked_by(name, offers, train=False) for name in ("__call__", self._method)]
        return set(FACTS) & set().union(_asked(self.loss, 3, _unbound(self.loss, offers)), *asked)

    @property
    def reads_wavelengths(self) -> bool:
        """Whether its features do."""
        return FACTS[0] in self._asked_by(self._method, dict.fromkeys(FACTS), train=False)

    @property
    def _method(self) -> str:
        """A module's ``features`` is often its width, and no method."""
        is_method = inspect.isfunction(getattr(type(self.network), "features", None))
        return "features" if is_method else "__call__"

    def _asked_by(self, method: str, facts: Mapping[str, Any], *, train: bool) -> dict[str, Any]:
        offers = {name: facts[name] for name in FACTS[:1] if name in facts} | _modes(train)
        return _asked(getattr(type(self.network), method), 2, offers)

    def _two(self, x: Shaped) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Two patches of noise with made-up wavelengths, so that a start depends on no data."""
        patches = np.random.default_rng(0).standard_normal((2, *x.shape[1:]), np.float32)
        return patches, {
            "wavelengths": np.linspace([400] * 2, 2500, x.shape[3], axis=1, dtype="f4")
        }

    @cached_property
    def _initial(self) -> jax.stages.Wrapped:
        def initial(key: Array, x: Array, facts: Facts) -> Variables:
            if not isinstance(self.network, nn.Module):
                return variables_of(self.network)
            asked = self._asked_by("__call__", facts, train=True)
            variables = self.network.init(key, x, **asked)
            if "params" not in variables:
                raise InputError("The network has no parameters, so there is nothing to train.")
            return variables_of(variables)

        return jax.jit(initial)


def objective_of(network: Network, loss: LossFunction | None, *, half: bool) -> Objective:
    if not (isinstance(network, nn.Module) or is_nnx(network)):
        raise InputError(
            f"pretrain takes a method's name or a Flax module, not {network!r}. Give a module as "
            "an instance, such as Network(width=32)."
        )
    if not callable(loss):
        raise InputError("A network needs its `loss`, a function of a key, variables and patches.")
    own = getattr(network, "dtype", None)
    if half and own is not None and own != jnp.bfloat16:
        raise InputError(
            f"precision is bfloat16, but the network's dtype is {jnp.dtype(own)}. Build it, and "
            "the one that the loss uses, with dtype=jnp.bfloat16."
        )
    return Objective(network, loss, jnp.bfloat16 if half and own is None else None)


def _modes(train: bool) -> dict[str, bool]:
    return {"train": train, "training": train, "deterministic": not train}


def _for_inference(model: Model) -> Model:
    if is_nnx(model):
        model.eval()
    return model


def _asked(function: Callable[..., Any], given: int, offers: Mapping[str, Any]) -> dict[str, Any]:
    """The offers that it has a parameter for, beyond those that are ``given`` by position."""
    parameters = enumerate(inspect.signature(function).parameters.values())
    names = (own.name for k, own in parameters if k >= given or own.kind is own.KEYWORD_ONLY)
    return {name: offers[name] for name in names if name in offers}


def _unbound(loss: LossFunction, facts: Mapping[str, Any]) -> dict[str, Any]:
    bound = loss.keywords if isinstance(loss, partial) else {}
    return {name: value for name, value in facts.items() if name not in bound}
