"""An encoder that labels train further, in front of any classifier of single pixels.

Views never see labels, since all folds and trials share them. So this is a classifier.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hsijax import losses
from hsijax.classifiers.fine_tuning.crops import Crops
from hsijax.errors import InputError
from hsijax.features.blurs import MeanPool
from hsijax.features.self_taught.encoder import Encoder
from hsijax.features.self_taught.pretrained import Pretrained
from hsijax.ops import moments
from hsijax.parallel.programs import calls_compiled, compiled, is_traced
from hsijax.scene import Scene
from hsijax.settings import Table, setting
from hsijax.shapes import Image, Loss, Variables
from hsijax.stage import (
    Classifier,
    Examples,
    Feature,
    Halo,
    Pixels,
    Probabilities,
    Source,
    Stage,
    State,
    Tile,
    is_pixelwise,
    register,
)
from hsijax.training import Loop, TrainState, valid_pixels
from hsijax.training.loop import cosine
from hsijax.training.variables import filled, is_float


@register("fine_tuned")
class FineTuned(Classifier):
    """The encoder is trained further under a linear head. ``then`` reads its codes."""

    costly: ClassVar[bool] = True
    nested: ClassVar[Mapping[str, type[Stage]]] = {"encoder": Feature, "then": Classifier}

    #: The feature stage that is trained further: ``ssae``, any pretrained one, or your own if it
    #: keeps its weights in its state under ``"params"``.
    encoder: Feature = setting("ssae", traced=True)
    then: Classifier = setting("chains")  #: any classifier of single pixels
    steps: int = setting(1000, at_least=0)  #: training steps; with 0 the encoder stays frozen
    #: Labelled pixels in a step. An encoder that looks far gets all those of a few large crops.
    batch_size: int = setting(64, at_least=1)
    learning_rate: float = setting(3e-3, above=0, traced=True)  #: Nadam's first rate
    #: ``then`` reads the means of the codes over squares of this side.
    pool: int = setting(1, at_least=1, at_most=255)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.encoder.host:
            raise InputError(f"{self.encoder.kind} runs in NumPy, so it cannot be fine-tuned.")
        if not is_pixelwise(self.then) or self.then.guides or self.then.views:
            raise InputError(
                f"fine_tuned.then must classify single pixels from the codes alone, which this "
                f"{self.then.kind} does not."
            )

    @property
    def host(self) -> bool:  # type: ignore[override]
        return self.then.host

    @property
    def refitted(self) -> bool:  # type: ignore[override]
        return self.then.refitted or not self.then.costly

    @property
    def present_from(self) -> float | None:
        return self.then.present_from

    @property
    def pixelwise(self) -> bool:
        return self.pool == 1 and is_pixelwise(self.encoder)

    @property
    def context(self) -> Halo:
        if isinstance(self.encoder, Pretrained):
            return self.encoder.context.then(Halo(self.pool // 2))
        try:
            return self.halo({"encoder": {}})
        except LookupError as error:
            raise InputError(
                f"To be fine-tuned, {self.encoder.kind} must give its halo from its settings alone."
            ) from error

    def halo(self, state: State) -> Halo:
        return self.encoder.halo(state["encoder"]).then(Halo(self.pool // 2))

    def bound(self, source: Source) -> Self:
        then = self.then.bound(Source(examples=source.examples))
        return replace(self, encoder=self.encoder.bound(source), then=then)

    @calls_compiled
    def fit(self, key: Array, tile: Tile, examples: Examples) -> State:
        first, run, draw, last = jax.random.split(key, 4)
        encoder = compiled(_fitted, "network")(self, first, tile)
        if not jax.tree.leaves(_weights(encoder)):
            raise InputError(
                f"{self.encoder.kind} has no weights to fine-tune. Give ssae or a pretrained "
                "encoder, such as { kind = 'encoder', weights = 'smcae-mnf' }."
            )
        if self.steps:
            given = self, run, draw, encoder, tile, examples
            work, state, batches = compiled(_begun, "network")(*given)
            if is_traced():
                state, _ = work.loop().steps(state, batches)
            else:  # inside a compiled loop, a CPU takes ten times as long over Flax's convolutions
                for batch in np.asarray(batches):
                    state = compiled(_step, "network")(work, state, batch)
            encoder = compiled(_tuned)(work, state)
        state, coded = compiled(_scaled)(self, encoder, tile)
        fit = type(self.then).fit if self.host else compiled(type(self.then).fit)
        return state | {"then": fit(self.then, last, coded, examples)}

    def apply(self, state: State, tile: Tile) -> Probabilities:
        codes = self.encoder.apply(state["encoder"], self.joined(tile), tile)
        return self.then.apply(state["then"], _coded(self, state, codes, tile))

    def prepare(self, state: State, scene: Scene) -> State:
        return state | {"encoder": self.encoder.prepare(state["encoder"], scene)}

    def describe(self, state: State) -> Table:
        return self.then.describe(state["then"])


class _Work(NamedTuple):
    """All that the steps read."""

    stage: FineTuned
    start: State  # the encoder's
    image: Image
    tile: Tile
    train: Pixels
    scale: tuple[Array, Array]  # of the codes at the labels, at the start

    @property
    def crops(self) -> Crops:
        halo = self.stage.encoder.halo(self.start)
        return Crops.of(self.tile.valid.shape, halo, self.stage.batch_size)

    @property
    def by_patch(self) -> bool:
        own = self.stage.encoder
        return isinstance(own, Encoder) and own.reads_patches(self.start)

    def loop(self) -> Loop:
        own = self.stage
        return Loop(loss=self._loss, learning_rate=own.learning_rate, schedule=cosine(own.steps))

    def _loss(self, key: Array, variables: Variables, drawn: Array) -> Loss:
        (weights, *head), encoder, train = variables["params"], self.stage.encoder, self.train
        given = filled(weights, self.start), self.image, self.tile
        if isinstance(encoder, Encoder) and self.by_patch:
            codes, labels = encoder.apply_at(*given, (train.rows[drawn], train.cols[drawn])), drawn
        else:
            codes, labels = self.crops.codes(encoder, *given, train, drawn)
        targets = jnp.where(labels >= 0, train.classes[labels].T, -1).T

        def scaled(scale: tuple[Array, Array], codes: Array) -> Array:
            return (codes - scale[0]) / scale[1]

        linear = {"params": (self.scale, *head)}
        return losses.fine_tuning(key, linear, (codes, targets), encode=scaled)


def _weights(encoder: State) -> State:
    """The floats under ``"params"``, and MICA's filters, which are a list under ``"network"``."""

    def kept(path: jax.tree_util.KeyPath, leaf: Array) -> Array | None:
        names = [getattr(key, "key", None) for key in path]
        chosen = "params" in names or names[-2:] == ["network", None]
        return leaf if chosen and is_float(leaf) else None

    return jax.tree.map_with_path(kept, encoder)


def _fitted(stage: FineTuned, key: Array, tile: Tile) -> State:
    return stage.encoder.fit(key, stage.joined(tile), tile)


def _begun(
    stage: FineTuned, run: Array, draw: Array, encoder: State, tile: Tile, examples: Examples
) -> tuple[_Work, TrainState, Array]:
    image, train = stage.joined(tile), examples.train
    codes = stage.encoder.apply(encoder, image, tile)[train.rows, train.cols]
    scale = moments.mean_and_deviation(codes[:, None], train.present[:, None])
    work = _Work(stage, encoder, image, tile._replace(views={}), train, scale)
    if work.by_patch:
        batches = valid_pixels(train.present)(draw, (stage.steps, stage.batch_size))
    else:
        batches = work.crops.draw(draw, train, stage.steps)
    head = jnp.zeros((codes.shape[1], examples.n_classes), codes.dtype)
    return work, work.loop().init(run, {"params": (_weights(encoder), head, head[0])}), batches


def _step(work: _Work, state: TrainState, drawn: Array) -> TrainState:
    return work.loop().step(state, drawn)[0]


def _tuned(work: _Work, state: TrainState) -> State:
    return filled(Loop.result(state._replace(best=state.variables))["params"][0], work.start)


def _scaled(stage: FineTuned, encoder: State, tile: Tile) -> tuple[State, Tile]:
    codes = stage.encoder.apply(encoder, stage.joined(tile), tile)
    state = {"encoder": encoder, "scale": moments.mean_and_deviation(codes, tile.valid)}
    return state, _coded(stage, state, codes, tile)


def _coded(stage: FineTuned, state: State, codes: Image, tile: Tile) -> Tile:
    codes = (codes - state["scale"][0]) / state["scale"][1]
    pooled = MeanPool(size=stage.pool).apply({}, codes, tile) if stage.pool > 1 else codes
    return tile._replace(views={"codes": pooled})
