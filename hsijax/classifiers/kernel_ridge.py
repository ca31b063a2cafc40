"""Kernel ridge regression on each view, blended by what predicts left-out labels best."""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Literal, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from hsijax.ops import solve_leaving_out, squared_distances
from hsijax.ops.chunks import map_pixels
from hsijax.ops.moments import product
from hsijax.ops.platforms import accelerated
from hsijax.ops.solvers.ridge import nonnegative_least_squares, solve_on_landmarks
from hsijax.settings import setting
from hsijax.stage import Classifier, Examples, Pixels, Probabilities, State, Tile, register

_SCENE_SAMPLE = 2048
_LEAST_SHARE = 0.02  # a view with less is dropped, and costs nothing at prediction


@register("kernel_ridge")
class KernelRidge(Classifier):
    """One regression onto one-hot classes for each view, scaled to a total variance of 1.

    Non-negative least squares on their closed-form leave-out predictions gives each view its
    share. Where labels come in groups, whole groups are left out.
    """

    paddable: ClassVar[bool] = True

    #: With ``r = sqrt(gamma) * distance``: ``(1 + r) exp(-r)``, or ``exp(-r^2)``.
    kernel: Literal["matern", "rbf"] = "matern"
    gamma: float = setting(1.0, above=0, traced=True)  #: the larger, the narrower the kernel
    ridge: float = setting(0.01, at_least=1e-3, traced=True)  #: added to the kernel's diagonal
    noisy: tuple[str, ...] = ()  #: those of the views that take ten times the ``ridge``
    #: Probabilities are ``softmax(sharpness * score)``.
    sharpness: float = setting(8.0, above=0, traced=True)
    #: How far to move the classes' priors toward their estimated shares of the scene.
    adapt: float = setting(0.5, at_least=0, at_most=1, traced=True)
    #: Move them from equal priors, and not from the classes' shares of the labels.
    balanced: bool = False
    #: Move them less where left-out labels are told apart more clearly than ``sharpness`` says.
    wary: bool = False
    #: How far to move the views' shares toward equal ones, as few labels weigh them poorly.
    even: float = setting(0.0, at_least=0, at_most=1, traced=True)
    #: With more labels than this, the regression runs on ``landmarks`` of them, in linear time.
    exact: int = setting(2048, at_least=1, at_most=10_000)
    landmarks: int = setting(1024, at_least=1, at_most=10_000)  #: labels that span the fit

    def fit(self, key: Array, tile: Tile, examples: Examples) -> State:
        train, views = examples.train, self.inputs(tile)
        exact = len(train.rows) <= max(self.exact, self.landmarks)
        support = (
            train if exact else _balanced_sample(key, train, examples.n_classes, self.landmarks)
        )
        targets = support.one_hot(examples.n_classes)
        at = _spread_over(tile.valid)
        scene = {name: view[at] for name, view in views.items()}

        # Views differ in width, so only what follows the distances can share one loop.
        fits = {}
        for name, view in views.items():
            centre, variance = scene[name].mean(axis=0), scene[name].var(axis=0).sum()
            fits[name] = {"centre": centre, "gain": lax.rsqrt(jnp.where(variance > 0, variance, 1))}
            fits[name]["points"] = _scaled(fits[name], view[support.rows, support.cols])
        kernels = jnp.stack([self._kernel(fit["points"], fit["points"]) for fit in fits.values()])

        ridges = self.ridge * jnp.array([10 if n in self.noisy else 1 for n in views], jnp.float32)

        def solve(own: tuple[Array, Array]) -> tuple[Array, Array]:
            return solve_leaving_out(own[0], targets, own[1], support.groups, support.present)

        coefficients, left_out = lax.map(solve, (kernels, ridges))
        shares = _shares(left_out.reshape(len(views), -1), targets.ravel())
        shares += self.even * (1 / len(views) - shares)

        for index, (name, fit) in enumerate(fits.items()):
            fit["share"], fit["coefficients"] = shares[index], coefficients[index]
            if not exact:
                refit = partial(
                    self._on_all, fit, kernels[index], ridges[index], views[name], examples
                )
                fit["coefficients"] = lax.cond(
                    fit["share"] > 0, refit, partial(jnp.zeros_like, targets)
                )
        logits = self._logits(fits, scene)
        counts = 1 + train.counts(examples.n_classes).astype(jnp.float32)
        trained = counts if exact else jnp.sqrt(counts)  # as the regression weighed the classes
        trained = jnp.ones_like(counts) if self.balanced else trained
        shift = self.adapt * _log_prior_ratio(logits, trained / trained.sum())
        if self.wary:
            blended = (shares[:, None, None] * left_out).sum(axis=0)
            shift /= _sharpening(self.sharpness * blended, targets) ** 2
        return {"views": fits, "shift": shift}

    def apply(self, state: State, tile: Tile) -> Probabilities:
        def classify(pixels: dict[str, Array]) -> Array:
            return jax.nn.softmax(self._logits(state["views"], pixels) + state["shift"])

        return map_pixels(classify, self.inputs(tile), chunk=1024)

    def pruned(self, state: State) -> tuple[Self, State]:
        used = {name: fit for name, fit in state["views"].items() if fit["share"] > 0}
        return replace(self, views=tuple(sorted(used))), state | {"views": used}

    def view_shares(self, state: State, tile: Tile) -> dict[str, float]:
        return {name: float(fit["share"]) for name, fit in state["views"].items()}

    def describe(self, state: State) -> dict[str, Any]:
        shares = {name: round(float(fit["share"]), 3) for name, fit in state["views"].items()}
        return {"shares of the views": dict(sorted(shares.items(), key=lambda item: -item[1]))}

    def _kernel(self, a: Array, b: Array) -> Array:
        squared = self.gamma * squared_distances(a, b)
        if self.kernel == "rbf":
            return jnp.exp(-squared)
        return (1 + jnp.sqrt(squared)) * jnp.exp(-jnp.sqrt(squared))

    def _logits(self, fits: State, pixels: dict[str, Array]) -> Array:
        def add(total: Array, fit: State, values: Array) -> Array:
            kernel = self._kernel(_scaled(fit, values), fit["points"])
            return total + fit["share"] * product(kernel, fit["coefficients"])

        def skip(total: Array, *_: Any) -> Array:
            return total

        first = next(iter(fits))
        total = jnp.zeros((len(pixels[first]), fits[first]["coefficients"].shape[1]), jnp.float32)
        for name, fit in fits.items():
            # A conditional in each piece of a scene would stall a GPU's host.
            step = add if accelerated() else partial(lax.cond, fit["share"] == 0, skip, add)
            total = step(total, fit, pixels[name])
        return self.sharpness * total

    def _on_all(
        self, fit: State, kernel: Array, ridge: Array, view: Array, examples: Examples
    ) -> Array:
        train = examples.train
        targets = train.one_hot(examples.n_classes)
        # Between equal pixels and equal classes, so that a small class is not drowned.
        weights = product(targets, lax.rsqrt(jnp.maximum(targets.sum(axis=0), 1)))
        weights *= len(kernel) / weights.sum()
        points = _scaled(fit, view[train.rows, train.cols])
        to_landmarks = partial(self._kernel, b=fit["points"])
        return solve_on_landmarks(to_landmarks, kernel, points, targets, weights, ridge / 4)


def _scaled(fit: State, values: Array) -> Array:
    return (values - fit["centre"]) * fit["gain"]


def _spread_over(valid: Array) -> tuple[Array, Array]:
    """Valid pixels at golden-ratio steps, which cover a scene evenly and form no pattern."""
    places = (jnp.arange(_SCENE_SAMPLE) * 0.6180339887 % 1 * valid.sum()).astype(jnp.int32)
    flat = jnp.searchsorted(jnp.cumsum(valid.ravel()), places + 1)
    return flat // valid.shape[1], flat % valid.shape[1]


def _balanced_sample(key: Array, pixels: Pixels, n_classes: int, size: int) -> Pixels:
    """A random pixel of each class in turn, until there are ``size``."""
    order = jax.random.permutation(key, len(pixels.rows))
    classes = jnp.where(pixels.present, pixels.classes, n_classes)[order]
    by_class = jnp.argsort(classes, stable=True)
    turn = jnp.arange(len(order)) - jnp.searchsorted(classes[by_class], classes[by_class])
    turn = jnp.where(classes[by_class] < n_classes, turn, len(order))
    picked = order[by_class[jnp.argsort(turn)]]
    return jax.tree.map(lambda column: jnp.asarray(column)[picked[:size]], pixels)


def _shares(left_out: Array, targets: Array) -> Array:
    """The small ridge spreads the shares over views that do about equally well."""
    gram = product(left_out, left_out.T) + jnp.eye(len(left_out), dtype=targets.dtype)
    shares = nonnegative_least_squares(gram, product(left_out, targets)) + 1e-6
    shares = jnp.where(shares < _LEAST_SHARE * shares.max(), 0, shares)
    return shares / shares.sum()


def _sharpening(logits: Array, targets: Array) -> Array:
    """The factor from 1 to 4 under which ``targets`` are likeliest, if all classes weigh alike."""
    factors = 4 ** jnp.linspace(0, 1, 16, dtype=logits.dtype)
    weights = targets / jnp.maximum(targets.sum(axis=0), 1)[None]
    likelihoods = weights[None] * jax.nn.log_softmax(factors[:, None, None] * logits[None])
    return factors[likelihoods.sum(axis=(1, 2)).argmax()]


def _log_prior_ratio(logits: Array, trained: Array) -> Array:
    """Saerens' EM estimate of the classes' shares of the scene, against those ``trained`` on.

    The floor keeps a rare class from being estimated out of the map.
    """

    def step(_: Array, log_ratio: Array) -> Array:
        shares = jax.nn.softmax(logits + log_ratio).mean(axis=0)
        return jnp.log(jnp.maximum(shares / trained, 0.1))

    return lax.fori_loop(0, 10, step, jnp.zeros_like(logits[0]))
