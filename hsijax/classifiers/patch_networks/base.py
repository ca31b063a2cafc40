"""What the networks of CEU-Net share: examples cut as patches, and a fixed number of epochs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hsijax import losses
from hsijax.errors import InputError, warn
from hsijax.ops import cut_patches
from hsijax.ops.patches import map_by_group, with_margin
from hsijax.settings import Table, setting
from hsijax.shapes import Image, Loss, Network, Scalar, Variables
from hsijax.stage import Classifier, Examples, Halo, Pixels, Probabilities, Source, State, Tile
from hsijax.training import Loop
from hsijax.training.loop import cosine

_AT_ONCE = 8192  # pixels of patches in one pass through a network, which bounds its memory


@dataclass(frozen=True, kw_only=True)
class PatchNetwork(Classifier, ABC):
    """Trained by Adam for all its epochs, on every label."""

    costly: ClassVar[bool] = True
    refitted: ClassVar[bool] = True

    patch: int = setting(1, at_least=1, at_most=127)  #: the side of a patch
    #: With ``centre`` each pixel has a patch. Otherwise the scene is cut into blocks: ``exclusive``
    #: trains on those whose labels agree, and ``majority`` on all, by their commonest class.
    patching: Literal["centre", "exclusive", "majority"] = "centre"
    epochs: int = setting(30, at_least=1, traced=True)  #: passes over the labels
    #: With few labels, more epochs are run until there have been this many steps.
    least_steps: int = setting(300, at_least=0, traced=True)
    batch_size: int = setting(64, at_least=2)  #: patches in a step
    learning_rate: float = setting(2e-3, above=0, traced=True)  #: Adam's first rate
    #: The rate falls to zero, or as ``1 / (1 + step / 10000)``.
    schedule: Literal["cosine", "inverse", "constant"] = "cosine"
    weight_decay: float = setting(0.0, at_least=0, traced=True)  #: the L2 penalty on kernels
    balanced: bool = True  #: learn equal priors, however many labels each class has
    augment: bool = True  #: mirror and turn the training patches
    noise: float = setting(0.0, at_least=0)  #: the deviation of noise that is added to them

    @abstractmethod
    def network(self, classes: int) -> Network:
        """A module from ``(patches, train)`` to logits."""

    @property
    def context(self) -> Halo:
        blocks = self.patching != "centre"
        return Halo(self.patch - 1, stride=self.patch) if blocks else Halo(self.patch // 2)

    def bound(self, source: Source) -> Self:
        examples = source.examples
        if self.patching == "exclusive" and examples and not self.targets(examples).present.any():
            raise InputError(
                f"No block of {self.patch} x {self.patch} pixels holds labels of one class only. "
                "Lower classifier.patch, or set classifier.patching=majority."
            )
        return self

    def fit(self, key: Array, tile: Tile, examples: Examples) -> State:
        train = self.targets(examples)
        variables = self.train(key, self.padded(tile), train, examples.n_classes)
        return {"variables": variables, "labels": train.counts(examples.n_classes)}

    def apply(self, state: State, tile: Tile) -> Probabilities:
        classes = len(state["labels"])
        return self.classify(tile, classes, lambda _: state["variables"], lambda *_: 0, 1)

    def describe(self, state: State) -> Table:
        taught = np.atleast_2d(state["labels"]).any(axis=0)
        if self.patching != "centre" and not taught.all():
            warn(
                f"{np.sum(~taught)} of the {taught.size} classes own no block of {self.patch} x "
                f"{self.patch} pixels, so they are not learned. Lower classifier.patch, or set "
                "classifier.patching=centre."
            )
        return {}

    def features(self, tile: Tile) -> Image:
        return self.joined(tile)

    def padded(self, tile: Tile) -> Image:
        """With space for the middle of a block that the tile's edge cuts."""
        extra = self.patch // 2 * (self.patching != "centre")
        image = with_margin(self.features(tile), tile.valid, self.patch // 2)
        return jnp.pad(image, ((0, extra), (0, extra), (0, 0)))

    def targets(self, examples: Examples) -> Pixels:
        """The middles of the training patches. A block takes the commonest class of its labels."""
        train, side = examples.train, self.patch
        if self.patching == "centre":
            return train
        rows, cols = (jnp.asarray(x) // side * side + side // 2 for x in (train.rows, train.cols))
        middles = jnp.stack([jnp.where(train.present, rows, -1), cols], axis=1)
        _, first, block = jnp.unique(middles, True, True, axis=0, size=len(rows))
        votes = jnp.zeros((len(rows), examples.n_classes), int)
        votes = votes.at[block, train.classes].add(train.present)[block]
        kept = train.present & (first[block] == jnp.arange(len(rows)))
        if self.patching == "exclusive":
            kept &= votes.max(axis=1) == votes.sum(axis=1)
        return Pixels(rows, cols, votes.argmax(axis=1), train.groups, kept)

    def train(
        self, key: Array, padded: Image, train: Pixels, classes: int, weight: Scalar = 1.0
    ) -> Variables:
        """Only the ``present`` examples are ever drawn, and their number sets an epoch's steps."""
        start, run = jax.random.split(key)
        loop = self._loop(padded, train.present, train.counts(classes), weight)
        variables = self._init(padded, classes, start)
        return loop.fit(
            run, variables, train[:3], batch_size=self.batch_size, present=train.present
        )

    def _init(self, padded: Image, classes: int, key: Array) -> Variables:
        return dict(self.network(classes).init(key, padded[None, : self.patch, : self.patch]))

    def _loop(self, padded: Image, present: Array, counts: Array, weight: Scalar) -> Loop:
        """Its batches are rows, columns and classes, from which it cuts the patches."""
        network, size = self.network(len(counts)), min(self.batch_size, len(present))
        loss_of = partial(
            losses.unet, network=network, class_counts=counts if self.balanced else None
        )
        pieces = min(n for n in range(1, size + 1) if size % n == 0 and size // n <= self._chunk)

        def piece_loss(
            variables: Variables, stats: Variables, inputs: tuple[Array, Sequence[Array]]
        ) -> tuple[Variables, Array]:
            key, (rows, cols, truth) = inputs
            turn, jitter, drop = jax.random.split(key, 3)
            turns = jax.random.bernoulli(turn, shape=(3, len(rows))) if self.augment else None
            x = cut_patches(padded, rows, cols, self.patch, turns)
            if self.noise:
                x += self.noise * jax.random.normal(jitter, (len(x), 1, 1, x.shape[-1]), x.dtype)
            value, updated = loss_of(drop, variables | stats, (x, truth))
            return updated, weight * value

        def loss(key: Array, variables: Variables, batch: Sequence[Array]) -> Loss:
            # Only these are carried: the backward pass keeps a copy of the carry for each piece.
            stats = {name: tree for name, tree in variables.items() if name != "params"}
            step = partial(piece_loss, variables)
            if pieces == 1:
                return step(stats, (key, batch))[::-1]
            inputs = jax.random.split(key, pieces), [x.reshape(pieces, -1) for x in batch]
            updated, values = lax.scan(jax.checkpoint(step), stats, inputs)
            return values.mean(), updated

        steps = -(-present.sum() // size)
        epochs = jnp.maximum(self.epochs, -(-self.least_steps // jnp.maximum(steps, 1)))
        schedules = {"cosine": cosine(epochs * steps), "inverse": lambda n: 1 / (1 + 1e-4 * n)}
        return Loop(
            loss=loss,
            learning_rate=self.learning_rate,
            weight_decay=self.weight_decay,
            epochs=epochs,
            schedule=schedules.get(self.schedule),
            nesterov=False,
        )

    def classify(
        self,
        tile: Tile,
        classes: int,
        variables_of: Callable[[Array], Variables],
        route: Callable[[Array, Array], Array | int],
        experts: int,
    ) -> Probabilities:
        """Each patch goes through the one network that ``route(rows, cols)`` names."""
        step, padded = 1 if self.patching == "centre" else self.patch, self.padded(tile)
        shape = [-(-n // step) for n in tile.valid.shape]
        rows, cols = jnp.indices(shape).reshape(2, -1) * step + step // 2
        wanted = tile.valid.ravel() if step == 1 else np.ones(math.prod(shape), bool)

        def probabilities(expert: Array, index: Array) -> Array:
            x = cut_patches(padded, rows[index], cols[index], self.patch)
            logits = self.network(classes).apply(variables_of(expert), x)
            return jax.nn.softmax(logits.reshape(len(x), -1))

        groups = jnp.where(wanted, route(rows, cols), experts)
        found = map_by_group(probabilities, groups, experts, min(self._chunk, 1024))
        found = found.reshape(*shape, classes).repeat(step, axis=0).repeat(step, axis=1)
        return found[: tile.valid.shape[0], : tile.valid.shape[1]]

    @property
    def _chunk(self) -> int:
        return max(_AT_ONCE // self.patch**2, 1)
