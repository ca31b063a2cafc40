"""A stage's compiled programs, and what they take of a device."""

from collections.abc import Mapping
from functools import partial
from itertools import starmap
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jaxtyping import PyTree

from hsijax.errors import InputError
from hsijax.ops.moments import batch_moments, floating
from hsijax.parallel.costs import Cost, bytes_refused, cost_of, flops_of, out_of_memory
from hsijax.parallel.replicas import Replicas
from hsijax.pretraining.corpus.batches import Batch
from hsijax.pretraining.objectives.objective import Facts, Objective
from hsijax.pretraining.settings import Settings
from hsijax.settings import Table
from hsijax.shapes import Model, Variables
from hsijax.training import Loop
from hsijax.training.gradients import Figures, LossFunction
from hsijax.training.variables import variables_of

_BATCHES = 2  # on the devices beyond the one in use: the next, and its turned copy
_SNAPSHOTS = 2  # of the state, on the first device: one being saved, and one that waits
_NEVER = 2**31 - 1

Optimizer: TypeAlias = optax.GradientTransformation | None
#: Each fact that a loss asks for, with a row for each cube.
Tables = Mapping[str, np.ndarray]


def loop_for(loss: LossFunction, settings: Settings, optimizer: Optimizer) -> Loop:
    rates: Table = {"learning_rate": settings.learning_rate, "plateau": settings.plateau}
    return Loop(
        loss=loss,
        optimizer=optimizer,
        epochs=_NEVER,
        patience=settings.patience or _NEVER,
        accumulate=settings.accumulate,
        **({} if optimizer else rates),
    )


class Programs:
    """The compiled steps of one objective. Each runs on all replicas."""

    def __init__(
        self,
        objective: Objective,
        settings: Settings,
        replicas: Replicas,
        optimizer: Optimizer = None,
        tables: Tables | None = None,
    ) -> None:
        self.objective, self._tables, self._type = objective, tables or {}, settings.precision
        self.loop = loop_for(self._loss, settings, optimizer)
        self.step = replicas.program(self.loop.step, training=True)
        self.review = replicas.program(self.loop.review)
        self.score = replicas.program(self._score)
        self.advance = replicas.program(self.advanced, gives_batch=True)

    def given(self, batch: Batch) -> tuple[Array, Facts]:
        """The patches and their facts, as the objective gets them."""
        facts = {name: jnp.asarray(table)[batch.cubes] for name, table in self._tables.items()}
        return jnp.asarray(batch.patches, self._type), facts

    def advanced(self, variables: Variables, batch: Batch) -> Batch:
        return batch._replace(patches=self.objective.advance(variables, self.given(batch)[0]))

    def _loss(self, key: Array, model: Model, batch: Batch) -> tuple[Array, Variables, Figures]:
        given = key, variables_of(model), *self.given(batch)
        updated, figures = self.objective.evaluate(*given, train=True)
        return figures["loss"], updated, figures

    def _score(self, variables: Variables, batch: Batch) -> tuple[Figures, Array]:
        """The loss with its metrics, and the features' covariance."""
        x, facts = self.given(batch)
        _, figures = self.objective.evaluate(jax.random.key(0), variables, x, facts, train=False)
        return figures, batch_moments(floating(self.objective.features(variables, x, facts)))[1]


class Stack:
    """The programs of all stages. Their costs come from shapes alone, before any patch is read."""

    def __init__(
        self,
        objectives: list[Objective],
        settings: Settings,
        replicas: Replicas,
        channels: int,
        optimizer: Optimizer = None,
        tables: Tables | None = None,
    ) -> None:
        programs = partial(
            Programs, settings=settings, replicas=replicas, optimizer=optimizer, tables=tables
        )
        distinct = {objective: programs(objective) for objective in dict.fromkeys(objectives)}
        self.stages = [distinct[objective] for objective in objectives]
        self._replicas, self._settings = replicas, settings
        self._costs: dict[tuple[object, ...], Cost] = {}
        size, side = settings.batch_size, settings.patch
        patches = jax.ShapeDtypeStruct((size, side, side, channels), np.float16)
        #: The shapes of each stage's input, and of its variables.
        self.inputs = [Batch(patches, jax.ShapeDtypeStruct((size,), np.int32))]  # type: ignore[arg-type]
        self._variables: list[Variables] = []
        for own in self.stages:
            self._variables.append(own.objective.outline(self.inputs[-1].patches))
            if len(self.inputs) < len(self.stages):
                self.inputs.append(
                    jax.eval_shape(own.advanced, self._variables[-1], self.inputs[-1])
                )

    def cost(self, stage: int) -> Cost:
        """Of a step on one device, with the frozen stages before it and all else that is held."""
        calls, devices = self._calls(stage), len(self._replicas.devices)
        *frozen, state = (first for _, first, _ in calls)
        held = (
            _bytes(frozen)
            + _SNAPSHOTS * _bytes(state)
            + _BATCHES * _bytes(self.inputs[0]) // devices
        )
        memory, flops, cycles, refused = zip(*starmap(self._compiled, calls), strict=True)
        return Cost(max(memory) + held, sum(flops), sum(cycles), any(refused))

    def flops(self, stage: int) -> float:
        """Of the same, counted from the shapes and not by the compiler."""
        calls, outline = self._calls(stage), self._replicas.outline
        total = sum(flops_of(program, *outline(*given)) for program, *given in calls)
        return total / len(self._replicas.devices)

    def refusal(self, needed: int, available: int, where: str) -> InputError:
        """The error for a batch that does not fit, with one that should.

        ``needed`` is an estimate, and a device may run out though it is below ``available``.
        """
        state = jax.eval_shape(self.stages[-1].loop.init, _KEY, self._variables[-1])
        fixed = (_SNAPSHOTS + 2) * _bytes(state) + _bytes(self._variables[:-1])
        size, parts = self._settings.batch_size, self._settings.accumulate
        own = size // (devices := len(self._replicas.devices))
        # With a margin, as a compiler that is short of memory recomputes to save some.
        fitting = min(0.75 * (available - fixed) / max(needed - fixed, 1) * own, own // 2)
        remedy = "No batch would fit, so lower the width or the patch."
        if (batch := devices * 2 ** int(np.log2(max(fitting, 1)))) > 1 and fitting >= 1:
            remedy = f'A batch of {batch} should fit: add `settings={{"batch_size": {batch}}}`.'
            if size % batch == 0:
                remedy += (
                    f' To keep the batch, try `settings={{"accumulate": {parts * size // batch}}}`.'
                )
        amounts = (
            f"{needed:,} bytes on each device ({needed / 1e9:.1f} GB), and {available:,} are "
            f"available ({available / 1e9:.1f} GB)"
        )
        cause = f"It needs {amounts}."
        if needed <= available:
            cause = f"Memory ran out, though the estimate is {amounts}. Other work may hold some."
        return InputError(f"A batch of {size} does not fit {where}. {cause} {remedy}")

    def _calls(self, stage: int) -> list[tuple[jax.stages.Wrapped, PyTree, Batch]]:
        """The programs of a step, each with the shapes of its two arguments."""
        advances = (programs.advance for programs in self.stages[:stage])
        state = jax.eval_shape(self.stages[stage].loop.init, _KEY, self._variables[stage])
        step = self.stages[stage].step, state, self.inputs[stage]
        return [*zip(advances, self._variables, self.inputs, strict=False), step]

    def _compiled(self, program: jax.stages.Wrapped, tree: PyTree, batch: Batch) -> Cost:
        """The first real call then finds it compiled."""
        arguments = self._replicas.outline(tree, batch)
        if (key := (program, *jax.tree.leaves(arguments))) not in self._costs:
            try:
                self._costs[key] = cost_of(program.lower(*arguments).compile())
            except jax.errors.JaxRuntimeError as error:
                if not (out_of_memory(error) and bytes_refused(error)):
                    raise
                given = _bytes(tree) + _bytes(batch) // len(self._replicas.devices)
                self._costs[key] = Cost(bytes_refused(error) + given, 0, 0, refused=True)
        return self._costs[key]


_KEY = jax.ShapeDtypeStruct((2,), np.uint32)


def _bytes(tree: PyTree) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))
