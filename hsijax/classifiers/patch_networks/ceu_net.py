"""CEU-Net: a U-Net for each cluster of the training pixels."""

from functools import partial
from typing import Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hsijax.classifiers.patch_networks.base import PatchNetwork
from hsijax.errors import InputError, warn
from hsijax.nn import UNet
from hsijax.ops import Mixture
from hsijax.ops.solvers import clustering
from hsijax.settings import Table, setting
from hsijax.shapes import Image
from hsijax.stage import Examples, Probabilities, Source, State, Tile, register
from hsijax.training import Loop, train_experts

_TINY = 10  # labels


@register("unet")
class SingleUNet(PatchNetwork):
    """On single pixels it is an MLP with skips."""

    #: The channels of each of the encoder's blocks.
    widths: tuple[int, ...] = setting((64, 128, 256), at_least=1, each="block")
    dropout: float = setting(0.2, at_least=0, at_most=0.95)  #: the share of units dropped

    def network(self, classes: int) -> UNet:
        return UNet(self.widths, classes, self.dropout)


@register("ceu_net")
class CEUNet(SingleUNet):
    """A U-Net for each cluster of the labels. A patch is in its middle pixel's cluster."""

    clusters: int = setting(2, at_least=1, at_most=256)  #: how many; each has its own expert
    method: Literal["k_means", "mixture"] = "k_means"  #: how the training pixels are clustered
    given: str = ""  #: in place of ``method``, a view whose one channel numbers the clusters from 1
    #: An expert's factor on its loss: equal, its share of the labels, or drawn.
    loss_weights: Literal["constant", "abundance", "random"] = "constant"

    @property
    def strength(self) -> float:
        return self.clusters - 1.0

    @property
    def guides(self) -> tuple[str, ...]:
        return (self.given,) if self.given else ()

    def inputs(self, tile: Tile) -> dict[str, Image]:
        return super().inputs(tile) | {name: tile.views[name] for name in self.guides}

    def features(self, tile: Tile) -> Image:
        views = [view for name, view in self.inputs(tile).items() if name != self.given]
        return jnp.concatenate(views, axis=-1)

    def bound(self, source: Source) -> Self:
        stage, examples = super().bound(source), source.examples
        if examples and self.clusters > (labels := int(np.sum(self.targets(examples).present))):
            raise InputError(
                f"{self.kind} asks for {self.clusters} clusters of only {labels} training labels. "
                "Lower classifier.clusters."
            )
        return stage

    def fit(self, key: Array, tile: Tile, examples: Examples) -> State:
        train, (seeding, drawing) = self.targets(examples), jax.random.split(key)
        padded, classes, count = self.padded(tile), examples.n_classes, self.clusters
        points, given = self._points(tile, train.rows, train.cols)
        mixture = self._cluster(seeding, points, given, train.present)
        routes = self._route(mixture, points, given, self._usable(given, train.present))
        members = train.present & (routes == jnp.arange(count)[:, None])
        weights = {
            "constant": jnp.full(count, 1 / count),
            "abundance": members.sum(axis=1) / train.present.sum(),
            "random": jax.random.dirichlet(drawing, jnp.ones(count)),
        }[self.loss_weights].astype(jnp.float32)

        def loop(expert: Array) -> Loop:
            # The counts of all clusters: a class that is rare in this one should stay rare in it.
            return self._loop(padded, members[expert], train.counts(classes), weights[expert])

        init = partial(self._init, padded, classes)
        variables = train_experts(key, loop, init, train[:3], members, batch_size=self.batch_size)
        return {  # every entry has a row for each expert
            "mixture": tuple(jnp.stack([part] * count) for part in mixture),
            "variables": variables,
            "labels": jax.vmap(lambda own: train._replace(present=own).counts(classes))(members),
            "loss_weight": weights,
            "beyond": jnp.full(count, jnp.sum(train.present & (given >= count))),
        }

    def apply(self, state: State, tile: Tile) -> Probabilities:
        mixture, taught = Mixture(*(x[0] for x in state["mixture"])), state["labels"].any(axis=1)
        return self.classify(
            tile,
            state["labels"].shape[1],
            lambda k: jax.tree.map(lambda x: jnp.asarray(x)[k], state["variables"]),
            lambda rows, cols: self._route(mixture, *self._points(tile, rows, cols), taught),
            self.clusters,
        )

    def describe(self, state: State) -> Table:
        super().describe(state)
        advice = "Consider a lower classifier.clusters."
        for number, counts in enumerate(np.asarray(state["labels"]), start=1):
            name, size = f"Cluster {number} of {self.clusters}", counts.sum()
            if not size:
                warn(f"{name} has no label, so its pixels go to the nearest other expert. {advice}")
            elif np.count_nonzero(counts) == 1:
                warn(f"{name} has labels of one class, which all its pixels will get. {advice}")
            elif size < _TINY:
                warn(f"{name} has very few labels, and its expert little to learn from. {advice}")
        if state["beyond"][0]:
            warn(
                f"The view {self.given} has more than {self.clusters} clusters. Pixels of the "
                "others go to the nearest expert. Raise classifier.clusters."
            )
        return {
            "labels in each cluster": np.sum(state["labels"], axis=1).tolist(),
            "weights of the losses": [round(float(w), 3) for w in state["loss_weight"]],
        }

    def _points(self, tile: Tile, rows: Array, cols: Array) -> tuple[Array, Array]:
        """The pixels' features, and their given clusters, or -1."""
        valid = jnp.asarray(tile.valid)[rows, cols]
        points = jnp.where(valid[:, None], self.features(tile)[rows, cols], 0)
        given = jnp.asarray(tile.views[self.given])[rows, cols, 0] if self.given else 0
        return points, jnp.where(valid, given, 0).astype(int) - 1

    def _cluster(self, key: Array, points: Array, given: Array, present: Array) -> Mixture:
        if self.given:
            zeros = jnp.zeros((self.clusters, points.shape[1]), points.dtype)
            return Mixture.around(clustering.cluster_means(points, given, present, zeros))
        centres = clustering.k_means(key, points, present, self.clusters)
        if self.method == "mixture":
            return clustering.gaussian_mixture(points, present, centres)
        return Mixture.around(centres)

    def _usable(self, given: Array, present: Array) -> Array:
        named = (present[:, None] & (given[:, None] == jnp.arange(self.clusters))).any(axis=0)
        return named | ~named.any()

    def _route(self, mixture: Mixture, points: Array, given: Array, usable: Array) -> Array:
        named = given[:, None] == jnp.arange(self.clusters)
        scores = jnp.where(named, jnp.inf, clustering.log_densities(mixture, points))
        return jnp.where(usable, scores, -jnp.inf).argmax(axis=1)
