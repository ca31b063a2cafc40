"""Kernel ridge regression on each view, blended by what predicts left-out labels best."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from types import ModuleType
from typing import ClassVar, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from hsijax.classifiers.kernel_ridge_states import NEVER, merged, trimmed, view_shares
from hsijax.errors import unknown
from hsijax.ops import solve_leaving_out
from hsijax.ops.chunks import map_pixels
from hsijax.ops.distances import distance_product
from hsijax.ops.moments import product
from hsijax.ops.padding import padded_channels, stacked
from hsijax.ops.platforms import accelerated
from hsijax.ops.solvers.discriminant import linear_discriminant
from hsijax.ops.solvers.ridge import nonnegative_least_squares, solve_on_landmarks
from hsijax.parallel.pixel_blocks import map_valid_pixels, on_one_cpu
from hsijax.parallel.programs import Kind, calls_compiled, compiled, is_traced
from hsijax.settings import Table, setting
from hsijax.shapes import Image, Scalar
from hsijax.stage import Classifier, Examples, Pixels, Probabilities, State, Tile, register

_SCENE_SAMPLE = 2048
_LEAST_SHARE = 0.02  # of the largest. A view with less gets none, and can be pruned.
_LEAST_RIDGE = 1e-3  # below which single precision fails
_LEAST_PRIOR = 1 / 3  # of an equal share, so that no class is estimated out of the map


@register("kernel_ridge")
class KernelRidge(Classifier):
    """One regression onto one-hot classes for each view, scaled to a total variance of 1.

    Classes weigh about alike, however many labels they have. Non-negative least squares on the
    regressions' closed-form leave-out predictions gives each view its share. Where labels come in
    groups, whole groups are left out.
    """

    paddable: ClassVar[bool] = True

    #: With ``r = sqrt(gamma) * distance``: ``(1 + r) exp(-r)``, or ``exp(-r^2)``.
    kernel: Literal["matern", "rbf"] = "matern"
    gamma: float = setting(1.0, above=0, traced=True)  #: the larger, the narrower the kernel
    #: Added to the kernel's diagonal. It is raised for labels of large classes, and by the cube
    #: root of the groups' mean size, as labels of one group repeat each other.
    ridge: float = setting(0.01, at_least=_LEAST_RIDGE, traced=True)
    linear: str = ""  #: one of the views, on which a linear discriminant votes too
    #: Probabilities are ``softmax(sharpness * score)``.
    sharpness: float = setting(8.0, above=0, traced=True)
    #: How far to move the classes' priors from equal ones to their estimated shares of the scene.
    adapt: float = setting(0.5, at_least=0, at_most=1, traced=True)
    #: With more labels than this, the regression runs on ``landmarks`` of them, in linear time.
    exact: int = setting(2048, at_least=1, at_most=10_000)
    landmarks: int = setting(1024, at_least=1, at_most=10_000)  #: labels that span the fit

    @calls_compiled
    def fit(self, key: Array, tile: Tile, examples: Examples) -> State:
        train, views, classes = examples.train, self.inputs(tile), examples.n_classes
        if self.linear and self.linear not in views:
            raise unknown("view for kernel_ridge's `linear`:", self.linear, views)
        labels = len(train.rows) if is_traced() else int(train.present.sum())
        most, landmarks = max(self.exact, self.landmarks), None
        real = np.arange(padded_channels(classes)) < classes
        if labels > most:
            picked = compiled(KernelRidge._landmarks, "quick")(self, key, train, real)
            landmarks = Pixels._make(picked)
        else:
            train = Pixels._make(column[:most] for column in train)
        values = _gathered(views, tile.valid, train, landmarks)
        # Only the solver's kernels repay the compiler's full effort.
        glue: Kind = "tiny" if landmarks is None else "quick"
        scaled = compiled(KernelRidge._scaled, glue)(self, values, train, landmarks, real)
        solved = compiled(KernelRidge._solved)(self, scaled, landmarks or train)
        state = compiled(KernelRidge._blended, glue)(self, values, scaled, solved, real)
        return trimmed(state if is_traced() else jax.device_get(state), labels, classes)

    @calls_compiled
    def apply(self, state: State, tile: Tile) -> Probabilities:
        if is_traced():
            own = state | {"views": jax.tree.map(stacked, *state["views"].values())}
            return map_pixels(partial(self._classify, own), self._read(state, tile), chunk=1024)
        return self.apply_together([state], tile)[0]

    def apply_together(self, states: Sequence[State], tile: Tile) -> list[Probabilities]:
        """``apply`` for up to ``TOGETHER`` fits on one tile, in about the time of one."""
        classify = Partial(KernelRidge._classify, self, merged(states, tile.valid.size))
        found = map_valid_pixels(classify, self._read(states[0], tile), tile.valid)
        classes = len(states[0]["shift"])
        starts = padded_channels(classes) * np.arange(len(states))
        return [found[..., start : start + classes] for start in starts]

    def pruned(self, state: State) -> tuple[Self, State]:
        """The stage and its state without the views that the fit gave no share."""
        used = {name: fit for name, fit in state["views"].items() if float(fit["share"])}
        read = {*used, self.linear} - {""}
        return replace(self, views=tuple(sorted(read))), state | {"views": used}

    def describe(self, state: State) -> Table:
        shares = sorted(view_shares(state).items(), key=lambda item: (-item[1], item[0]))
        return {"shares of the views": {name: round(share, 3) for name, share in shares}}

    def _read(self, state: State, tile: Tile) -> tuple[list[Image], Image | None]:
        """The images of the state's views, and that of any discriminant."""
        return [tile.views[name] for name in state["views"]], tile.views.get(self.linear)

    def _landmarks(self, key: Array, train: Pixels, real: Array) -> list[Array]:
        """A random pixel of each class in turn, until there are enough."""
        order = jnp.argsort(jax.random.bits(key, train.rows.shape))  # which padding does not change
        classes = jnp.where(train.present, train.classes, len(real))[order]
        by_class = jnp.argsort(classes, stable=True)
        turn = jnp.arange(len(order)) - jnp.searchsorted(classes[by_class], classes[by_class])
        turn = jnp.where(classes[by_class] < len(real), turn, len(order))
        picked = order[by_class[jnp.argsort(turn)]]
        return [jnp.asarray(column)[picked[: self.landmarks]] for column in train]

    def _scaled(
        self, views: dict[str, Array], train: Pixels, landmarks: Pixels | None, real: Array
    ) -> State:
        """The regressions' inputs, from what was ``_gathered``.

        The classes that are not ``real`` are padding.
        """
        support = landmarks or train
        targets, every = support.one_hot(len(real)), train.one_hot(len(real))
        values = stacked(*views.values())
        scene = values[:, :_SCENE_SAMPLE]
        centres, variances = scene.mean(axis=1), scene.var(axis=1).sum(axis=1)
        gains = lax.rsqrt(jnp.where(variances > 0, variances, 1))
        values = (values - centres[:, None]) * gains[:, None, None]
        # Among patches a class may weigh half or twice as much as a typical one. Exactly equal
        # weights would magnify the noise of a small patch, and cost a point of overall accuracy.
        size = _group_size(train)
        ridge, slack = self.ridge * jnp.cbrt(size), jnp.minimum(jnp.sqrt(size), 2)
        weights = jnp.where(support.present, _class_weights(targets, slack), 1)
        scaled = {"values": values, "centres": centres, "gains": gains, "every": every}
        scaled |= {"targets": targets, "ridges": jnp.maximum(ridge / weights, _LEAST_RIDGE)}
        if landmarks is None:
            return scaled
        return scaled | {"ridge": ridge, "weights": _class_weights(every, slack)}

    def _solved(self, scaled: State, support: Pixels) -> tuple[Array, Array, Array]:
        """For each view: the coefficients, and the scores of left-out labels and of the scene."""
        targets, every = scaled["targets"], scaled["every"]

        def solve(values: Array) -> tuple[Array, Array, Array]:
            points, held = values[-len(targets) :], (support.groups, support.present)
            kernel = self._kernel(points, points)
            found, left_out = solve_leaving_out(kernel, targets, scaled["ridges"], *held)
            return found, left_out, of_scene(values, found)

        def of_scene(values: Array, found: Array) -> Array:
            return product(self._kernel(values[:_SCENE_SAMPLE], values[-len(targets) :]), found)

        def on_all_labels(values: Array, *_: Array) -> tuple[Array, Array]:
            points, labelled = values[-len(targets) :], values[_SCENE_SAMPLE:][: len(every)]
            given = partial(self._kernel, b=points), self._kernel(points, points), labelled, every
            found = solve_on_landmarks(*given, scaled["weights"], scaled["ridge"])
            return found, of_scene(values, found)

        def if_shared(own: tuple[Array, ...]) -> tuple[Array, Array]:
            return lax.cond(own[0] != 0, on_all_labels, lambda _, *solved: solved, *own[1:])

        found, left_out, scores = lax.map(solve, scaled["values"])
        if "weights" in scaled:  # that was on the landmarks, which only gives the views' shares
            each = _shares(left_out, targets), scaled["values"], found, scores
            found, scores = lax.map(if_shared, each)
        return found, left_out, scores

    def _blended(
        self, views: dict[str, Array], scaled: State, solved: Sequence[Array], real: Array
    ) -> State:
        coefficients, left_out, scores = solved
        centres, gains, targets, every = map(scaled.get, ("centres", "gains", "targets", "every"))
        points, spare = scaled["values"][:, -len(targets) :], jnp.where(real, 0, NEVER)
        shares = _shares(left_out, targets)

        def logits(scores: Array) -> Array:
            return self.sharpness * (shares[:, None, None] * scores).sum(axis=0) + spare[None]

        state: State = {
            "views": {
                name: {"centre": centres[k, : view.shape[-1]], "gain": gains[k], "share": shares[k]}
                | {"points": points[k, :, : view.shape[-1]], "coefficients": coefficients[k]}
                for k, (name, view) in enumerate(views.items())
            }
        }
        # The mean of n labels misses the centre of their class by 1 / n of its variance. So the
        # other pixels of a class with few labels look less like it than they are. A lone label gets
        # only what two do, or its class would take every pixel that is in doubt.
        allowance = self.sharpness / 2 / jnp.maximum(every.sum(axis=0), 2)
        of_scene = logits(scores) + allowance[None]
        if self.linear:
            pixels = views[self.linear]
            slopes, offsets = linear_discriminant(pixels[_SCENE_SAMPLE:][: len(every)], every)
            state["linear"] = {"slopes": slopes, "offsets": offsets + spare}
            of_scene += _vote(state["linear"], pixels[:_SCENE_SAMPLE], 1)[:, 0]
        # Priors matter less where left-out labels are told apart clearly.
        adapt = self.adapt / _sharpening(logits(left_out), targets) ** 2
        return state | {"shift": allowance + adapt * _log_prior_ratio(of_scene, real) + spare}

    def _classify(self, state: State, pixels: tuple[list[Array], Array]) -> Array:
        """The probabilities, or those of each fit side by side if the state is ``merged``.

        The state's views are ``stacked``. A CPU skips those that have no share.
        """

        def add(total: Array, fit: State, values: Array) -> Array:
            kernel = self._kernel((values - fit["centre"]) * fit["gain"], fit["points"])
            return total + product(kernel, fit["share"] * fit["coefficients"])

        def step(total: Array, view: tuple[State, Array]) -> tuple[Array, None]:
            if accelerated():
                return add(total, *view), None
            return lax.cond(view[0]["share"] != 0, add, lambda own, *_: own, total, *view), None

        shifts, values = jnp.atleast_2d(state["shift"]), stacked(*pixels[0])
        zeros = jnp.zeros((values.shape[1], shifts.size), jnp.result_type(values, shifts))
        total, _ = lax.scan(step, zeros, (state["views"], values), unroll=accelerated())
        logits = self.sharpness * total
        each = logits.reshape(len(logits), *shifts.shape) + shifts[None]
        if self.linear:
            each += _vote(state["linear"], pixels[1], len(shifts))
        return jax.nn.softmax(each).reshape(logits.shape)

    def _kernel(self, a: Array, b: Array) -> Array:
        # Scaled before the product, which saves a pass over the kernel.
        squared = jnp.maximum(distance_product(*(self.gamma**0.5 * x for x in (a, b))), 0)
        if self.kernel == "rbf":
            return jnp.exp(-squared)
        return (1 + jnp.sqrt(squared)) * jnp.exp(-jnp.sqrt(squared))


def _class_weights(targets: Array, slack: Scalar = 1.0) -> Array:
    """Each label's, with which every class weighs within a factor ``slack`` of a typical class."""
    counts = jnp.maximum(targets.sum(axis=0), 1)
    typical = jnp.exp(jnp.log(counts).mean(where=targets.any(axis=0)))
    return product(targets, jnp.clip(counts, typical / slack, typical * slack) / counts)


def _group_size(pixels: Pixels) -> Array:
    """The mean number of labels in a group."""
    groups = jnp.sort(jnp.where(pixels.present, pixels.groups, pixels.groups[0]))
    count = 1 + (jnp.diff(groups) > 0).sum(dtype=jnp.float32)
    return pixels.present.sum(dtype=jnp.float32) / count


def _vote(linear: State, values: Array, fits: int) -> Array:
    """What the discriminants add to the logits, as ``(pixels, fits, classes)``.

    The floor limits it where a line is a poor border, as far from all labels.
    """
    scores = product(values, linear["slopes"]) + linear["offsets"][None]
    return jnp.maximum(jax.nn.log_softmax(1.5 * scores.reshape(len(values), fits, -1)), -4) / 2


def _gathered(views: dict[str, Image], valid: Array, *parts: Pixels | None) -> dict[str, Array]:
    """Each view at a sample of the scene, and then at the pixels of each part.

    No size of scene then compiles the fit again. On a CPU, NumPy gathers them.
    """
    if on_one_cpu():
        return _at_places(np, *jax.tree.map(np.asarray, (views, valid, parts)))
    return compiled(_on_device, "quick")(views, valid, parts)


def _at_places(
    xp: ModuleType, views: dict[str, Image], valid: Array, parts: Sequence[Pixels | None]
) -> dict[str, Array]:
    # Valid pixels at golden-ratio steps, which cover a scene evenly and form no pattern.
    steps = xp.arange(_SCENE_SAMPLE, dtype="float32") * 0.6180339887 % 1
    wanted = (steps * valid.sum().astype("float32")).astype("int32")
    spread = xp.divmod(xp.searchsorted(xp.cumsum(valid.ravel()), wanted + 1), valid.shape[1])
    rows, cols = map(xp.concatenate, zip(spread, *(own[:2] for own in parts if own), strict=True))
    return {name: view[rows, cols] for name, view in views.items()}


_on_device = partial(_at_places, jnp)


def _shares(left_out: Array, targets: Array) -> Array:
    """The small ridge spreads the shares over views that do about equally well."""
    weights = _class_weights(targets)
    scale = jnp.sqrt(weights * targets.sum() / weights.sum())[:, None]
    left_out = (left_out * scale[None]).reshape(len(left_out), -1)
    targets = (targets * scale).ravel()
    gram = product(left_out, left_out.T) + jnp.eye(len(left_out), dtype=targets.dtype)
    shares = nonnegative_least_squares(gram, product(left_out, targets)) + 1e-6
    shares = jnp.where(shares < _LEAST_SHARE * shares.max(), 0, shares)
    return shares / shares.sum()


def _sharpening(logits: Array, targets: Array) -> Array:
    """The factor from 1 to 4 under which ``targets`` are likeliest, if all classes weigh alike."""
    # Descending: where all are right, rounding makes the last likelihoods tie.
    factors = 4 ** jnp.linspace(1, 0, 16, dtype=logits.dtype)
    weights = targets / jnp.maximum(targets.sum(axis=0), 1)[None]
    likelihoods = weights[None] * jax.nn.log_softmax(factors[:, None, None] * logits[None])
    return factors[likelihoods.sum(axis=(1, 2)).argmax()]


def _log_prior_ratio(logits: Array, real: Array) -> Array:
    """Saerens' EM estimate of the ``real`` classes' shares of the scene, against equal ones."""

    def step(_: Array, log_ratio: Array) -> Array:
        shares = jax.nn.softmax(logits + log_ratio[None]).mean(axis=0)
        return jnp.log(jnp.maximum(shares * real.sum(), _LEAST_PRIOR))

    return lax.fori_loop(0, 10, step, jnp.zeros_like(logits[0]))
