"""What each method brings to the training loop: variables, a loss, and the next stage's input."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import islice

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.lib.stride_tricks import sliding_window_view

from hsijax import losses
from hsijax.losses.reconstruction import whitened_target
from hsijax.nn import MCAE
from hsijax.nn.ica import filters
from hsijax.ops import convolve
from hsijax.ops.convolution import enlarge
from hsijax.pretraining.corpus.stored import Placed
from hsijax.pretraining.settings import AutoencoderSettings, MICASettings
from hsijax.shapes import Loss, Variables

_WHITENING_VALUES = 2**24
#: Opens the training batches.
Sample = Callable[[], AbstractContextManager[Iterator[Placed]]]


@dataclass(frozen=True)
class Autoencoder:
    settings: AutoencoderSettings
    pelu: bool
    later: bool

    def start(self, key: Array, shape: tuple[int, ...], sample: Sample | None = None) -> Variables:
        """For patches of this shape."""
        channels = self.settings.width if self.later else shape[-1]
        return _initial(self._network(), key, np.zeros((1, 8, 8, channels), np.float32))

    def outline(self, channels: int) -> Variables:
        """The shapes of its variables."""
        return jax.eval_shape(lambda: self.start(jax.random.PRNGKey(0), (channels,)))

    def loss(self, key: Array, variables: Variables, x: Array, train: bool, axis_name: str) -> Loss:
        network, own = self._network(axis_name), self.settings
        return losses.mcae(
            key,
            variables,
            x,
            network=network,
            weights=own.loss_weights,
            train=train,
            whitening=own.whitening,
            decorrelation=own.decorrelation,
        )

    def features(self, variables: Variables, x: Array) -> Array:
        return self._network().apply(variables, x).features  # type: ignore[union-attr]

    advance = features  # the next stage's input

    def reconstruct(self, variables: Variables, x: Array) -> tuple[Array, Array]:
        """What it was to rebuild and what it gives, at the patch's size."""
        decoded = self._network().apply(variables, x).reconstruction  # type: ignore[union-attr]
        if ridge := self.settings.whitening:
            return enlarge(whitened_target(x, self._network(), ridge)), enlarge(decoded)
        return enlarge(x) if self.later else x, enlarge(decoded)

    def _network(self, axis_name: str | None = None) -> MCAE:
        dtype = jnp.dtype(self.settings.precision)
        masking = self.settings.masking * (self.settings.later_masking if self.later else 1)
        layers = self.settings.width, self.pelu, self.later, masking
        return MCAE(*layers, axis_name=axis_name, dtype=dtype)


_initial = jax.jit(lambda network, key, x: dict(network.init(key, x)), static_argnums=0)


@dataclass(frozen=True)
class FilterBank:
    size: int
    settings: MICASettings

    def start(self, key: Array, shape: tuple[int, ...], sample: Sample) -> Variables:
        """Whiten with the leading principal components of a sample of windows."""
        from sklearn.utils.extmath import randomized_svd

        rng, size, windows = np.random.default_rng(np.asarray(key)), self.size, []
        count = min(_WHITENING_VALUES // (64 * size * size * shape[-1]), 512) + 1
        with sample() as batches:
            for batch in islice(batches, 64):
                every = sliding_window_view(batch, (size, size), axis=(1, 2))
                windows.append(every[*(rng.integers(n, size=count) for n in every.shape[:3])])
        table = np.moveaxis(np.concatenate(windows), 1, -1).astype("f4").reshape(64 * count, -1)
        _, spread, axes = randomized_svd(table, self.settings.filters, random_state=0)
        real = spread > 1e-3 * spread[0]
        whitening = axes[real].T / spread[real] * len(table) ** 0.5
        return {
            "params": {"unmixing": np.linalg.qr(rng.normal(size=(real.sum(),) * 2)).Q.astype("f4")},
            "constants": {"whitening": whitening.reshape(size, size, shape[-1], -1).astype("f4")},
        }

    def outline(self, channels: int) -> Variables:
        """The shapes of its variables, if the patches span enough directions."""
        count = min(self.settings.filters, self.size**2 * channels)
        unmixing, whitening = (count, count), (self.size, self.size, channels, count)
        return {
            "params": {"unmixing": jax.ShapeDtypeStruct(unmixing, np.float32)},
            "constants": {"whitening": jax.ShapeDtypeStruct(whitening, np.float32)},
        }

    def loss(self, key: Array, variables: Variables, x: Array, train: bool, axis_name: str) -> Loss:
        return losses.ica(key, variables, x.astype(self.settings.precision))

    def features(self, variables: Variables, x: Array) -> Array:
        return convolve(x, filters(variables).astype(x.dtype))

    def advance(self, variables: Variables, x: Array) -> Array:
        return x

    def reconstruct(self, variables: Variables, x: Array) -> tuple[Array, Array]:
        """Each pixel from its own responses, through the bank's pseudo-inverse."""
        kernel = filters(variables)
        mixing = jnp.linalg.pinv(kernel.reshape(-1, kernel.shape[-1])).T.reshape(kernel.shape)
        middle = (self.size - 1) // 2
        return x, convolve(x, kernel) @ mixing[middle, middle].T


#: Stages whose objectives are equal share their compiled programs.
Objective = Autoencoder | FilterBank


def objectives_of(method: str, settings: AutoencoderSettings | MICASettings) -> list[Objective]:
    if isinstance(settings, MICASettings):
        return [FilterBank(size, settings) for size in settings.sizes]
    return [Autoencoder(settings, "mcae" in method, later=k > 0) for k in range(settings.stages)]
