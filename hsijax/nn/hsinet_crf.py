"""The CRF as a layer, and HSINet with it on top."""

import flax.linen as nn
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from hsijax.nn.hsinet import Architecture, HSINet, Levels
from hsijax.ops import feature_kernel, local_mean_field
from hsijax.ops.spatial.local_crf import Distances
from hsijax.shapes import Image, Mask, checked

_HASTE = 5.0  # the CRF's few weights must move further than a network's, in the same few steps


class CRFLayer(nn.Module):
    """Two Gaussian kernels on the pixel features, and a pull toward each kind of superpixel."""

    distances: Distances  #: a pixel is linked to those at each of these, in eight directions
    iterations: int  #: mean-field updates
    dtype: DTypeLike | None = None  #: the type that it keeps the marginals in

    @nn.compact
    @checked
    def __call__(self, unary: Image, levels: Levels, valid: Mask) -> Image:
        unary = jnp.asarray(unary, self.dtype)

        def positive(name: str, *start: float) -> Array:
            change = self.param(name, nn.initializers.zeros, (len(start),), jnp.float32)
            return jnp.array(start, unary.dtype) * jnp.exp(_HASTE * change)

        kernels = {"weights": (3, 6), "widths": (2, 0.5), "sigmas": (1.5, 8)}
        learned = {name: positive(name, *start) for name, start in kernels.items()}
        links = feature_kernel(levels.pixel, valid, self.distances, **learned)
        weights, widths = positive("pulls", 2, 2), positive("pull_widths", 1, 1)
        pulls = []
        for k, (groups, features) in enumerate(zip(levels.superpixels, levels[:2], strict=False)):
            apart = jnp.square(features - groups.mean(features)).mean(axis=-1, keepdims=True)
            pulls.append((groups, weights[k] * jnp.exp(-apart / widths[k])))
        potts = jnp.eye(unary.shape[-1], dtype=unary.dtype)
        change = self.param("compatibility", nn.initializers.zeros, potts.shape, jnp.float32)
        unary = (positive("unary", 1) * unary).astype(unary.dtype)
        graph = valid, links, self.distances, self.iterations
        return local_mean_field(unary, *graph, compatibility=potts + change, pulls=pulls)


class HSINetCRF(nn.Module):
    """HSINet with a linear head on each network, and the CRF on top."""

    shape: Architecture  #: the sizes of HSINet
    classes: int  #: how many marginals it gives
    distances: Distances  #: a pixel is linked to those at each of these, in eight directions
    iterations: int  #: mean-field updates
    #: The type that HSINet computes in. Weights, the heads and the CRF stay in float32.
    dtype: DTypeLike | None = None

    def setup(self) -> None:
        self.hsinet = HSINet(self.shape, 2 * self.classes, self.dtype)
        self.subpixel_head, self.pixel_head = nn.Dense(self.classes), nn.Dense(self.classes)
        self.crf = CRFLayer(self.distances, self.iterations)

    @checked
    def __call__(
        self, image: Image, valid: Mask, heard: Array | float = 1.0, train: bool = False
    ) -> tuple[Image, tuple[Image, Image], Levels]:
        """The marginals, the logits of each network, and the features.

        The CRF gets no unary term where ``heard`` is 0.
        """
        levels = self.hsinet(image, valid, train)
        logits = self.subpixel_head(levels.subpixel), self.pixel_head(levels.pixel)
        return self.crf(heard * logits[0], levels, valid), logits, levels

    def unary(self, spectra: Array, train: bool = False) -> Array:
        """The logits of the TDNN alone."""
        return self.subpixel_head(self.hsinet.tdnn(spectra, train))
