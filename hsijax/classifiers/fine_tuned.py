"""An encoder that labels train further, in front of any classifier of single pixels.

Views never see labels, since all folds and trials share them. So this is a classifier.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array

from hsijax import losses
from hsijax.errors import InputError
from hsijax.ops import moments
from hsijax.settings import Table, setting
from hsijax.shapes import Loss, Variables
from hsijax.stage import (
    Classifier,
    Examples,
    Feature,
    Probabilities,
    Source,
    Stage,
    State,
    Tile,
    is_pixelwise,
    register,
)
from hsijax.training import train_for, valid_pixels


@register("fine_tuned")
class FineTuned(Classifier):
    """The encoder trains without labels, then under a linear head. ``then`` reads its codes."""

    costly: ClassVar[bool] = True
    nested: ClassVar[Mapping[str, type[Stage]]] = {"encoder": Feature, "then": Classifier}

    #: The feature stage that is trained further. It must have no halo, and keep its weights in its
    #: state under ``"params"``.
    encoder: Feature = setting("ssae")
    then: Classifier = setting("chains")  #: any classifier of single pixels
    steps: int = setting(1000, at_least=0)  #: training steps under the linear head
    batch_size: int = setting(64, at_least=1)  #: labelled pixels in a step
    learning_rate: float = setting(3e-3, above=0, traced=True)  #: Nadam's first rate

    def __post_init__(self) -> None:
        super().__post_init__()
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

    def bound(self, source: Source) -> Self:
        return replace(self, then=self.then.bound(source))

    def fit(self, key: Array, tile: Tile, examples: Examples) -> State:
        image, train = self.joined(tile), examples.train
        first, run, draw, last = jax.random.split(key, 4)
        encoder = self.encoder.fit(first, image, tile)
        if not (is_pixelwise(self.encoder) and isinstance(encoder, dict) and "params" in encoder):
            raise InputError(f"{self.encoder.kind} cannot be fine-tuned. Give ssae as the encoder.")
        x, truth = image[train.rows, train.cols], jnp.asarray(train.classes)

        def encode(params: State, pixels: Array) -> Array:
            own = Tile.of(jnp.ones((len(pixels), 1), bool))
            return self.encoder.apply(encoder | {"params": params}, pixels[:, None], own)

        codes = encode(encoder["params"], x)
        centre, deviation = moments.mean_and_deviation(codes, jnp.asarray(train.present)[:, None])

        def scaled(params: State, pixels: Array) -> Array:
            return (encode(params, pixels)[:, 0] - centre) / deviation

        def loss(key: Array, variables: Variables, index: Array) -> Loss:
            return losses.fine_tuning(key, variables, (x[index], truth[index]), encode=scaled)

        head = jnp.zeros((len(centre), examples.n_classes), centre.dtype)
        batches = valid_pixels(train.present)(draw, (self.steps, self.batch_size))
        start = {"params": (encoder["params"], head, head[0])}
        tuned = train_for(run, loss, start, batches, learning_rate=self.learning_rate)
        encoder = encoder | {"params": tuned["params"][0]}
        scale = moments.mean_and_deviation(self.encoder.apply(encoder, image, tile), tile.valid)
        state = {"encoder": encoder, "scale": scale}
        return state | {"then": self.then.fit(last, self._coded(state, tile), examples)}

    def apply(self, state: State, tile: Tile) -> Probabilities:
        return self.then.apply(state["then"], self._coded(state, tile))

    def describe(self, state: State) -> Table:
        return self.then.describe(state["then"])

    def _coded(self, state: State, tile: Tile) -> Tile:
        centre, deviation = state["scale"]
        codes = self.encoder.apply(state["encoder"], self.joined(tile), tile)
        return tile._replace(views={"codes": (codes - centre) / deviation})
