"""The SS-MLP, and the plain MLP that is its encoder alone."""

from dataclasses import replace
from typing import ClassVar, Literal

import jax
import jax.numpy as jnp
from jax import Array

from hsijax import losses
from hsijax.losses.classification import class_terms, with_priors
from hsijax.nn import SSMLP
from hsijax.nn.ss_mlp import cross_entropy
from hsijax.ops.chunks import map_pixels
from hsijax.settings import Table, setting
from hsijax.shapes import Loss, Variables
from hsijax.stage import Classifier, Examples, Pixels, Probabilities, State, Tile, register
from hsijax.training import Loop, shuffled_batches, valid_pixels
from hsijax.training.loop import cosine

_LEAST_EPOCHS = 20


@register("mlp")
class MLP(Classifier):
    """Dense layers with batch norm and PELU, trained by Nadam.

    The rate falls to zero and the last weights count, since a few held-out pixels would pick an
    epoch by chance. A ``monitor`` gives the papers' early stopping, at the price of those labels.
    """

    costly: ClassVar[bool] = True

    hidden: tuple[int, ...] = setting((128, 64), at_least=1, each="layer")  #: the layers' widths
    learning_rate: float = setting(2e-3, above=0, traced=True)  #: Nadam's first rate
    weight_decay: float = setting(1e-2, at_least=0, traced=True)  #: the L2 penalty on kernels
    batch_size: int = setting(32, at_least=2)  #: labelled pixels in a step
    #: Without a monitor: the steps of training, in whole epochs and no fewer than 20 of those.
    steps: int = setting(600, at_least=1, traced=True)
    epochs: int = setting(500, at_least=1, traced=True)  #: the most passes over the labels
    #: Learn equal priors, however many labels each class has. If not, use the authors' weights.
    balanced: bool = True
    #: What must improve on held-out pixels, which the map is then not trained on.
    monitor: Literal["none", "accuracy", "loss"] = "none"
    #: With a monitor: epochs without a better score, after which the rate drops tenfold.
    plateau: int = setting(25, at_least=1, traced=True)
    #: With a monitor: epochs without a better score, after which training ends.
    patience: int = setting(50, at_least=1, traced=True)

    @property
    def refitted(self) -> bool:  # type: ignore[override]
        return self.monitor == "none"

    def fit(self, key: Array, tile: Tile, examples: Examples) -> State:
        image, train = self.joined(tile), examples.train
        network = SSMLP(self.hidden, examples.n_classes)
        labelled = image[train.rows, train.cols]
        terms: Table = class_terms(train.counts(examples.n_classes), balanced=self.balanced)
        penalties, unlabelled = self._unsupervised()
        pixels, valid = image.reshape(-1, image.shape[-1]), valid_pixels(tile.valid)

        def draw(key: Array) -> tuple[Array, Array]:
            order, pick = jax.random.split(key)
            batches = shuffled_batches(order, train.present, self.batch_size)
            return batches, valid(pick, (len(batches), unlabelled))

        def loss(key: Array, variables: Variables, batch: tuple[Array, Array]) -> Loss:
            index, others = batch
            inputs = jnp.concatenate([labelled[index], pixels[others]])
            classes = jnp.pad(train.classes[index], (0, len(others)), constant_values=-1)
            return losses.ss_mlp(
                key,
                variables,
                (inputs, classes),
                network=network,
                reconstruction=penalties,
                **terms,
            )

        start, run = jax.random.split(key)
        variables = dict(network.init(start, labelled[:1], decode=bool(penalties)))
        loop = Loop(loss=loss, learning_rate=self.learning_rate, weight_decay=self.weight_decay)
        if self.refitted:
            batches = -(-len(labelled) // self.batch_size)
            epochs = jnp.clip(-(-self.steps // batches), _LEAST_EPOCHS, self.epochs)
            loop = replace(loop, epochs=epochs, schedule=cosine(epochs * batches))
            end = loop.run(run, variables, draw)
        else:
            watched = examples.validation if len(examples.validation.rows) else train
            x = image[watched.rows, watched.cols]
            loop = replace(loop, epochs=self.epochs, plateau=self.plateau, patience=self.patience)
            end = loop.run(
                run, variables, draw, lambda v: self._score(network.apply(v, x)[0], watched)
            )
        encoder = {
            collection: {name: v for name, v in layers.items() if not name.startswith("decoder")}
            for collection, layers in loop.result(end).items()
        }
        return {"variables": encoder, "epochs": end.epoch, "best_epoch": end.epoch - end.stale}

    def apply(self, state: State, tile: Tile) -> Probabilities:
        variables = state["variables"]
        network = SSMLP(self.hidden, len(variables["params"]["head"]["bias"]))

        def classify(views: list[Array]) -> Array:
            return jax.nn.softmax(network.apply(variables, jnp.concatenate(views, axis=-1))[0])

        return map_pixels(classify, list(self.inputs(tile).values()))

    def describe(self, state: State) -> Table:
        return {"epochs run": int(state["epochs"]), "best epoch": int(state["best_epoch"])}

    def _score(self, logits: Array, pixels: Pixels) -> Array:
        if self.balanced:
            logits = with_priors(logits, pixels.counts(logits.shape[-1]))
        loss = jnp.mean(cross_entropy(logits, pixels.classes), where=pixels.present)
        if self.monitor == "loss":
            return loss
        errors = jnp.sum(logits.argmax(axis=-1) != pixels.classes, where=pixels.present)
        # The loss breaks ties. Its floor ends a run that only grows surer of a perfect score.
        return errors + jnp.maximum(loss / (1 + loss), 0.01)

    def _unsupervised(self) -> tuple[tuple[float, ...], int]:
        """The weights of the reconstruction errors, and the unlabelled pixels in a batch."""
        return (), 0


@register("ss_mlp")
class SemiSupervisedMLP(MLP):
    """An MLP that must also reconstruct its input and each layer, on unlabelled pixels too."""

    #: Weights of the errors of the input, h1, h2, ... The last one serves all deeper layers.
    reconstruction: tuple[float, ...] = setting((1.0, 1.0, 0.1), at_least=0)
    #: Unlabelled pixels in a batch, for each labelled one.
    unlabelled: float = setting(1.0, at_least=0)

    def _unsupervised(self) -> tuple[tuple[float, ...], int]:
        return self.reconstruction, round(self.unlabelled * self.batch_size)
