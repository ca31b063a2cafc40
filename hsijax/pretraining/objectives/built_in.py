"""The built-in methods: a network and a loss for each stage, and what its picture shows."""

from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.lib.stride_tricks import sliding_window_view

from hsijax import losses
from hsijax.losses.reconstruction import whitened_target
from hsijax.nn import ICA, MCAE
from hsijax.nn.ica import filters
from hsijax.ops import convolve
from hsijax.ops.convolution import enlarge
from hsijax.pretraining.objectives.objective import Facts, Objective, Sample, Shaped
from hsijax.pretraining.settings import AutoencoderSettings, MICASettings
from hsijax.settings import Table
from hsijax.shapes import Variables

_WHITENING_VALUES = 2**24


def objectives_of(method: str, settings: AutoencoderSettings | MICASettings) -> list[Objective]:
    if isinstance(settings, MICASettings):
        return [FilterBank(ICA(size, settings.filters), losses.ica) for size in settings.sizes]

    def stage(*, later: bool) -> Objective:
        masking = settings.masking * (settings.later_masking if later else 1)
        dtype = jnp.dtype(settings.precision)
        network = MCAE(settings.width, "mcae" in method, later, masking, dtype=dtype)
        terms: Table = {"whitening": settings.whitening, "decorrelation": settings.decorrelation}
        loss = partial(losses.mcae, network=network, weights=settings.loss_weights, **terms)
        return Autoencoder(network, loss, whitening=settings.whitening)

    return [stage(later=False), *[stage(later=True)] * (settings.stages - 1)]


@dataclass(frozen=True, eq=False, kw_only=True)
class Autoencoder(Objective):
    """Each stage reads the features of the one before."""

    against_collapse: ClassVar[str] = (
        "Raise decorrelation and whitening with `settings`, use input=mnf, or add cubes of other "
        "scenes."
    )

    whitening: float

    def advance(self, variables: Variables, x: Array) -> Array:
        return self.features(variables, x, {})

    def reconstruct(self, variables: Variables, x: Array) -> tuple[Array, Array]:
        decoded = enlarge(self.network.apply(variables, x).reconstruction)
        if self.whitening:
            return enlarge(whitened_target(x, self.network, self.whitening)), decoded
        return enlarge(x) if self.network.blocks else x, decoded


class FilterBank(Objective):
    """Every bank reads the input. It starts from the data, which also decide its size."""

    against_collapse: ClassVar[str] = "Use input=mnf, or add cubes of other scenes."

    def start(self, key: Array, x: Shaped, sample: Sample | None = None) -> Variables:
        """Whiten with the leading principal components of a sample of windows."""
        from sklearn.utils.extmath import randomized_svd

        assert sample is not None
        rng, size, windows = np.random.default_rng(np.asarray(key)), self.network.size, []
        count = min(_WHITENING_VALUES // (64 * size * size * x.shape[-1]), 512) + 1
        with sample() as batches:
            for batch in islice(batches, 64):
                every = sliding_window_view(batch.patches, (size, size), axis=(1, 2))
                windows.append(every[*(rng.integers(n, size=count) for n in every.shape[:3])])
        table = np.moveaxis(np.concatenate(windows), 1, -1).astype("f4").reshape(64 * count, -1)
        _, spread, axes = randomized_svd(table, self.network.count, random_state=0)
        real = spread > 1e-3 * spread[0]
        whitening = axes[real].T / spread[real] * len(table) ** 0.5
        return {
            "params": {"unmixing": np.linalg.qr(rng.normal(size=(real.sum(),) * 2)).Q.astype("f4")},
            "constants": {"whitening": whitening.reshape(size, size, x.shape[-1], -1).astype("f4")},
        }

    def outline(self, x: Shaped) -> Variables:
        """The shapes of its variables, if the patches span enough directions."""
        size, channels = self.network.size, x.shape[-1]
        count = min(self.network.count, size**2 * channels)
        unmixing, whitening = (count, count), (size, size, channels, count)
        return {
            "params": {"unmixing": jax.ShapeDtypeStruct(unmixing, np.float32)},
            "constants": {"whitening": jax.ShapeDtypeStruct(whitening, np.float32)},
        }

    def features(self, variables: Variables, x: Array, facts: Facts) -> Array:
        return convolve(x, filters(variables).astype(x.dtype))

    def reconstruct(self, variables: Variables, x: Array) -> tuple[Array, Array]:
        """Each pixel from its own responses, through the bank's pseudo-inverse."""
        kernel = filters(variables)
        mixing = jnp.linalg.pinv(kernel.reshape(-1, kernel.shape[-1])).T.reshape(kernel.shape)
        middle = (self.network.size - 1) // 2
        return x, convolve(x, kernel) @ mixing[middle, middle].T
