"""Multi-label classifiers: an ensemble of classifier chains, and independent classifiers."""

from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from hsijax.ops import moments, squared_distances
from hsijax.ops.chunks import map_pixels
from hsijax.ops.moments import product
from hsijax.ops.solvers.logistic import logistic_regression
from hsijax.settings import setting
from hsijax.stage import Classifier, Examples, Probabilities, State, Tile, register

_CERTAIN = 40.0  # the logit of a class that is always present


@register("independent")
class Independent(Classifier):
    """A logistic regression for each class, with scikit-learn's ``C``."""

    #: Regress on the features, or on their RBF kernel with ``landmarks`` of the training pixels.
    base: Literal["logistic", "kernel"] = "logistic"
    C: float = setting(1.0, above=0, traced=True)  #: the inverse strength of the penalty
    gamma: float = setting(0.5, above=0, traced=True)  #: the larger, the narrower the kernel
    landmarks: int = setting(128, at_least=1, at_most=4096)  #: the most pixels in the kernel
    #: The probability from which a class is mapped as present.
    threshold: float = setting(0.5, above=0, at_most=1, traced=True, unused=lambda _: True)
    most: int = setting(20_000, at_least=10)  #: of more labels than this, a random sample is used

    @property
    def present_from(self) -> float:
        return self.threshold

    @property
    def strength(self) -> float:
        return abs(self.threshold - 0.5)

    def orders(self, key: Array, classes: int) -> Array:
        """Each chain's place for each class. A class sees those with an earlier place."""
        return jnp.zeros((1, classes), int)

    def fit(self, key: Array, tile: Tile, examples: Examples) -> State:
        train, (mix, shuffle) = examples.train, jax.random.split(key)
        picked = jnp.argsort(jax.random.uniform(mix, train.present.shape) - train.present)
        rows, cols, truth, _, present = (jnp.asarray(c)[picked[: self.most]] for c in train)
        x, mask = self.joined(tile)[rows, cols], present[:, None]
        truth, centre = (truth * mask).astype(jnp.float32), moments.mean(x[:, None], mask)
        x = jnp.where(mask, x - centre, 0)
        state = {"centre": centre, "places": self.orders(shuffle, examples.n_classes)}
        if self.base == "kernel":
            state["gain"] = lax.rsqrt(jnp.square(x).sum() / present.sum() + 1e-12)
            state["landmarks"] = x[jnp.arange(min(self.landmarks, len(x))) % present.sum()]
            # Nystrom's features, on which the usual penalty is the kernel's norm.
            values, vectors = jnp.linalg.eigh(self._basis(state, state["landmarks"]))
            mapping = vectors * lax.rsqrt(jnp.maximum(values, 0) + 1e-4)
        basis = self._basis(state, x)
        mapping = mapping if self.base == "kernel" else jnp.eye(x.shape[1], dtype=x.dtype)

        # Centring and turning onto principal axes change no solution, and speed the solver up.
        mean, rates = moments.mean(basis[:, None], mask), truth.sum(axis=0) / present.sum()
        features = product(basis - mean, mapping)
        axes = jnp.linalg.eigh(moments.second_moment(features[:, None], mask))[1]
        design = mask * jnp.hstack(
            [product(features, axes), truth - rates, jnp.ones_like(x[:, :1])]
        )
        penalty = jnp.ones_like(design[0]).at[-1].set(0) / self.C
        varies = (rates > 0) & (rates < 1)

        def link(own: Array, earlier: Array, learned: Array, start: Array) -> Array:
            used = jnp.concatenate([jnp.ones(len(axes), bool), earlier, jnp.ones(1, bool)])
            return logistic_regression(
                design, own, present.astype(x.dtype), penalty, used & learned, start
            )

        def chain(earlier: Array, start: Array) -> Array:
            return jax.vmap(link, in_axes=(1, 0, 0, 0))(truth, earlier, varies, start)

        earlier = state["places"][:, None, :] < state["places"][:, :, None]
        start = jnp.zeros((examples.n_classes, design.shape[1]), x.dtype)
        if len(earlier) > 1:  # every chain's solution lies near the one without links
            start = chain(jnp.zeros_like(earlier[0]), start)
        found = jax.vmap(chain, in_axes=(0, None))(earlier, start)
        weights = product(found[..., : len(axes)], product(mapping, axes).T)
        links = found[..., len(axes) : -1]
        bias = found[..., -1] - product(weights, mean) - product(links, rates)
        bias = jnp.where(varies, bias, _CERTAIN * (2 * rates - 1))
        return state | {"weights": weights, "links": links, "bias": bias}

    def apply(self, state: State, tile: Tile) -> Probabilities:
        def classify(x: Array) -> Array:
            weights, basis = state["weights"], self._basis(state, x - state["centre"])
            logits = product(weights.reshape(-1, basis.shape[1]), basis.T)
            logits = logits.reshape(*weights.shape[:2], -1) + state["bias"][..., None]
            return self.vote(state, logits).T

        return map_pixels(classify, self.joined(tile), 1024)

    def vote(self, state: State, logits: Float[Array, "chains classes pixels"]) -> Array:
        return jax.nn.sigmoid(logits[0])

    def _basis(self, state: State, x: Array) -> Array:
        if self.base == "logistic":
            return x
        return jnp.exp(-self.gamma * state["gain"] ** 2 * squared_distances(x, state["landmarks"]))


@register("chains")
class Chains(Independent):
    """Each class also sees those before it: the true ones in training, the predicted ones after."""

    chains: int = setting(10, at_least=1, at_most=1000)  #: how many orders of classes vote
    #: The mean of the chains' probabilities, or the share of them that say yes.
    votes: Literal["soft", "hard"] = "soft"

    def orders(self, key: Array, classes: int) -> Array:
        keys = jax.random.split(key, self.chains)
        return jax.vmap(lambda key: jax.random.permutation(key, classes))(keys)

    def vote(self, state: State, logits: Float[Array, "chains classes pixels"]) -> Array:
        def follow(logits: Array, links: Array, places: Array) -> Array:
            def decide(logits: Array, k: Array) -> tuple[Array, None]:
                return logits + links[:, k, None] * (logits[k] > 0), None

            return lax.scan(decide, logits, jnp.argsort(places)[:-1])[0]

        logits = jax.vmap(follow)(logits, state["links"], state["places"])
        said = jax.nn.sigmoid(logits) if self.votes == "soft" else (logits > 0) + 0 * logits
        return said.mean(axis=0)
