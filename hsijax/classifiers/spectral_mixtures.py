"""Learn the classes' shares of a pixel from made-up mixtures of a few pure spectra."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from hsijax.features.scalers import unit_length
from hsijax.ops.chunks import map_pixels
from hsijax.ops.distances import distance_product
from hsijax.ops.moments import product
from hsijax.ops.solvers.ridge import solve_on_landmarks
from hsijax.settings import setting
from hsijax.stage import Classifier, Examples, Probabilities, State, Tile, register

_PARTS = 3  # spectra in a mixture
_PURITY = 0.2  # Dirichlet's concentration: one spectrum dominates most mixtures
_WAVES = 4  # cosines over the bands, which make up a change of light
_FLOOR = 0.3  # of the disturbances' mean variance, which whitening adds in every direction
_GAMMA, _RIDGE = 0.5, 0.5


@register("spectral_mixtures")
class SpectralMixtures(Classifier):
    """Kernel ridge from mixtures of the labelled spectra to their classes' shares.

    The mixing follows Okujeni and others (2013). Unlike there, spectra have unit length, so that
    brightness never counts. Each mixture also gets other light and noise, and distances count
    least in the directions that those disturb most. Probabilities go as the cubes of the shares.
    """

    mixtures: int = setting(16_384, at_least=1, at_most=100_000)  #: that it trains on
    landmarks: int = setting(512, at_least=1, at_most=10_000)  #: mixtures that span the fit
    #: The deviation of a smooth gain over the bands, as a share of the spectrum.
    light: float = setting(0.07, at_least=0, traced=True)
    noise: float = setting(0.02, above=0, traced=True)  #: of each band, as a share of the spectrum

    def fit(self, key: Array, tile: Tile, examples: Examples) -> State:
        train, (mixing, disturbing) = examples.train, jax.random.split(key)
        pure = unit_length(self.joined(tile)[train.rows, train.cols])
        clean, shares = self._mixed(mixing, pure, train.one_hot(examples.n_classes))
        spectra = self._disturbed(disturbing, clean)
        changes, centre = spectra - clean, spectra.mean(axis=0)
        variances, axes = jnp.linalg.eigh(product(changes.T, changes) / len(changes))
        axes *= jax.lax.rsqrt(variances + _FLOOR * variances.mean() + 1e-12)[None]
        points = product(spectra - centre[None], axes)
        gain = jax.lax.rsqrt(jnp.square(points).sum(axis=1).mean() + 1e-12)
        points, axes = gain * points, gain * axes
        landmarks, usual = points[: self.landmarks], 1 / examples.n_classes
        kernel, weights = partial(_kernel, b=landmarks), jnp.ones_like(points[:, 0])
        fitted = solve_on_landmarks(
            kernel, kernel(landmarks), points, shares - usual, weights, _RIDGE
        )
        return {"centre": centre, "axes": axes, "landmarks": landmarks, "coefficients": fitted}

    def apply(self, state: State, tile: Tile) -> Probabilities:
        def classify(pixels: Array) -> Array:
            points = product(unit_length(pixels) - state["centre"][None], state["axes"])
            shares = product(_kernel(points, state["landmarks"]), state["coefficients"])
            odds = jnp.maximum(shares + 1 / shares.shape[1], 1e-3) ** 3
            return odds / odds.sum(axis=1, keepdims=True)

        return map_pixels(classify, self.joined(tile), chunk=1024)

    def _mixed(self, key: Array, pure: Array, classes: Array) -> tuple[Array, Array]:
        """Mixtures, and their shares of each class. Every class is drawn equally often."""
        picking, weighing = jax.random.split(key)
        odds = product(classes, 1 / jnp.maximum(classes.sum(axis=0), 1))
        shape = self.mixtures, _PARTS
        picks = jax.random.choice(picking, len(pure), shape, p=odds / odds.sum())
        weights = jax.random.dirichlet(weighing, jnp.full(_PARTS, _PURITY), shape[:1], pure.dtype)
        spectra, shares = ((own[picks] * weights[..., None]).sum(axis=1) for own in (pure, classes))
        return unit_length(spectra), shares

    def _disturbed(self, key: Array, spectra: Array) -> Array:
        (count, bands), (lighting, level, noise) = spectra.shape, jax.random.split(key, 3)
        orders = jnp.arange(1, _WAVES + 1, dtype=spectra.dtype)[:, None]
        waves = jnp.cos(orders * jnp.linspace(0, jnp.pi, bands, dtype=spectra.dtype)[None]) / orders
        normal = partial(jax.random.normal, dtype=spectra.dtype)
        gains = jnp.exp(self.light * product(normal(lighting, (count, _WAVES)), waves))
        deviations = (
            self.noise / bands**0.5 * jax.random.exponential(level, (count, 1), spectra.dtype)
        )
        return unit_length(spectra * gains + deviations * normal(noise, spectra.shape))


def _kernel(a: Array, b: Array) -> Array:
    """The Laplacian kernel, rounded at its tip."""
    return jnp.exp(-_GAMMA * jnp.sqrt(jnp.maximum(distance_product(a, b), 0) + 0.01))
