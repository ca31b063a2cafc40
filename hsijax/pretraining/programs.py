"""A stage's compiled programs, and what they take of a device."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial
from itertools import starmap
from typing import Any

import jax
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from hsijax.errors import InputError
from hsijax.ops.moments import batch_moments, floating
from hsijax.parallel.costs import Cost, bytes_refused, cost_of, flops_of, out_of_memory
from hsijax.parallel.devices import AXIS
from hsijax.parallel.replicas import Replicas
from hsijax.pretraining.objectives import Objective
from hsijax.pretraining.settings import Settings
from hsijax.shapes import Variables
from hsijax.training import Loop, TrainState

_BATCHES = 2  # on the devices beyond the one in use: the next, and its turned copy
_SNAPSHOTS = 2  # of the state, on the first device: one being saved, and one that waits


class Programs:
    """The compiled steps of one objective. Each runs on all replicas."""

    def __init__(self, objective: Objective, settings: Settings, replicas: Replicas) -> None:
        loss = partial(objective.loss, axis_name=AXIS)
        own = {name: getattr(settings, name) for name in ("learning_rate", "plateau", "patience")}
        loop = Loop(loss=partial(loss, train=True), epochs=2**31 - 1, axis_name=AXIS, **own)
        self.loop, self.objective, kind = loop, objective, settings.precision

        def step(state: TrainState, x: Array) -> tuple[TrainState, Array]:
            state, losses = loop.steps(state, x[None].astype(kind))
            return state, losses[0]

        def score(variables: Variables, x: Array) -> tuple[Array, Array]:
            """The loss, and the features' covariance."""
            value, _ = loss(jax.random.key(0), variables, x.astype(kind), train=False)
            features = floating(objective.features(variables, x.astype(kind)))
            return lax.pmean(value, AXIS), batch_moments(features, AXIS)[1]

        self.step = replicas.map(step, training=True)
        self.score, self.review = replicas.map(score), replicas.map(loop.review)
        self.advance = replicas.map(lambda v, x: objective.advance(v, x.astype(kind)))


class Stack:
    """The programs of all stages. Their costs come from shapes alone, before any patch is read."""

    def __init__(
        self, objectives: list[Objective], settings: Settings, replicas: Replicas, channels: int
    ) -> None:
        distinct = {o: Programs(o, settings, replicas) for o in dict.fromkeys(objectives)}
        self.stages = [distinct[objective] for objective in objectives]
        self._replicas, self._batch, self._channels = replicas, settings.batch_size, channels
        own = settings.batch_size // len(replicas.devices)
        self._patches = jax.ShapeDtypeStruct((own, *[settings.patch] * 2, channels), np.float16)
        self._costs: dict[Hashable, Cost] = {}

    def cost(self, stage: int) -> Cost:
        """Of a step on one device, with the frozen stages before it and all else that is held."""
        calls = self._calls(stage)
        *frozen, state = (first for _, first, _ in calls)
        held = _bytes(frozen) + _SNAPSHOTS * _bytes(state) + _BATCHES * _bytes(self._patches)
        memory, flops, cycles, refused = zip(*starmap(self._compiled, calls), strict=True)
        return Cost(max(memory) + held, sum(flops), sum(cycles), any(refused))

    def flops(self, stage: int) -> float:
        """Of the same, counted from the shapes and not by the compiler."""
        outline = self._replicas.outline
        return sum(flops_of(program, *outline(given)) for program, *given in self._calls(stage))

    def refusal(self, needed: int, available: int, where: str) -> InputError:
        """The error for a batch that does not fit, with one that should.

        ``needed`` is an estimate, and a device may run out though it is below ``available``.
        """
        state = jax.eval_shape(self.stages[-1].loop.init, _KEY, self._variables[-1])
        fixed = (_SNAPSHOTS + 2) * _bytes(state) + _bytes(self._variables[:-1])
        own, devices = self._patches.shape[0], len(self._replicas.devices)
        # With a margin, as a compiler that is short of memory recomputes to save some.
        fitting = min(0.75 * (available - fixed) / max(needed - fixed, 1) * own, own // 2)
        remedy = "No batch would fit, so lower the width or the patch."
        if (batch := devices * 2 ** int(np.log2(max(fitting, 1)))) > 1 and fitting >= 1:
            remedy = f'A batch of {batch} should fit: add `settings={{"batch_size": {batch}}}`.'
        amounts = (
            f"{needed:,} bytes on each device ({needed / 1e9:.1f} GB), and {available:,} are "
            f"available ({available / 1e9:.1f} GB)"
        )
        cause = f"It needs {amounts}."
        if needed <= available:
            cause = f"Memory ran out, though the estimate is {amounts}. Other work may hold some."
        return InputError(f"A batch of {self._batch} does not fit {where}. {cause} {remedy}")

    @cached_property
    def _variables(self) -> Sequence[Variables]:
        return [programs.objective.outline(self._channels) for programs in self.stages]

    def _calls(
        self, stage: int
    ) -> list[tuple[Callable[..., PyTree], PyTree, jax.ShapeDtypeStruct]]:
        """The programs of a step, each with the shapes of its two arguments."""
        x, calls = self._patches, []
        for programs, frozen in zip(self.stages[:stage], self._variables, strict=False):
            calls.append((programs.advance, frozen, x))
            floats = jax.ShapeDtypeStruct(x.shape, np.float32)
            x = jax.eval_shape(programs.objective.advance, frozen, floats)
        state = jax.eval_shape(self.stages[stage].loop.init, _KEY, self._variables[stage])
        return [*calls, (self.stages[stage].step, state, x)]

    def _compiled(self, program: Any, *arguments: PyTree) -> Cost:
        """The first real call then finds it compiled."""
        arguments = self._replicas.outline(arguments)
        if (key := (program, *jax.tree.leaves(arguments))) not in self._costs:
            try:
                self._costs[key] = cost_of(program.lower(*arguments).compile())
            except jax.errors.JaxRuntimeError as error:
                if not (out_of_memory(error) and bytes_refused(error)):
                    raise
                given = _bytes(arguments) // len(self._replicas.devices)
                self._costs[key] = Cost(bytes_refused(error) + given, 0, 0, refused=True)
        return self._costs[key]


_KEY = jax.ShapeDtypeStruct((2,), np.uint32)


def _bytes(tree: PyTree) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))
