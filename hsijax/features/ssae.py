"""The stacked sparse autoencoder."""

from functools import partial
from typing import Literal

import jax
from jax import Array

from hsijax import losses
from hsijax.nn import SparseAutoencoder
from hsijax.ops.chunks import map_pixels
from hsijax.ops.moments import product
from hsijax.settings import Table, setting
from hsijax.shapes import Image
from hsijax.stage import Feature, State, Tile, register
from hsijax.training import minimize, train_for, valid_pixels


@register("ssae")
class SSAE(Feature):
    """The codes of the last layer. Each layer is trained on those of the one before."""

    hidden: tuple[int, ...] = setting((64,), at_least=1, each="layer")  #: the layers' widths
    #: The mean activation that each unit is drawn to.
    rho: float = setting(0.1, above=0, at_most=0.999, traced=True)
    beta: float = setting(1.0, at_least=0, traced=True)  #: the weight of the sparsity penalty
    #: The L2 penalty. Without it, large weights would make codes sparse by making them binary.
    weight_decay: float = setting(0.03, at_least=0, traced=True)
    optimizer: Literal["lbfgs", "adam"] = "lbfgs"  #: L-BFGS on all pixels, or Adam on batches
    #: Steps of L-BFGS, on all the pixels. Adam takes ten times as many, on a tenth each.
    iterations: int = setting(150, at_least=0)
    pixels: int = setting(2000, at_least=10)  #: how many are drawn from the scene to train on
    learning_rate: float = setting(1e-2, above=0, traced=True)  #: Adam's first rate

    def fit(self, key: Array, image: Image, tile: Tile) -> State:
        pick, *keys = jax.random.split(key, len(self.hidden) + 1)
        x = image.reshape(-1, image.shape[-1])[valid_pixels(tile.valid)(pick, (self.pixels,))]
        layers = []
        for key, units in zip(keys, self.hidden, strict=True):
            layers.append(self._layer(key, x, units))
            x = _encoded(layers[-1:], x)
        return {"params": layers, "activation": x.mean()}

    def apply(self, state: State, image: Image, tile: Tile) -> Image:
        return map_pixels(lambda x: _encoded(state["params"], x), image)

    def describe(self, state: State) -> Table:
        return {"mean activation": float(state["activation"])}

    def _layer(self, key: Array, x: Array, units: int) -> dict[str, Array]:
        """Trained on inputs of unit variance, so that ``beta`` weighs alike in every layer."""
        network = SparseAutoencoder(units)
        centre, gain = x.mean(axis=0), jax.lax.rsqrt(x.var(axis=0).mean() + 1e-12)
        x = (x - centre) * gain

        loss = partial(
            losses.sparse_autoencoder,
            network=network,
            rho=self.rho,
            beta=self.beta,
            weight_decay=self.weight_decay,
        )
        start, run, draw = jax.random.split(key, 3)
        variables = dict(network.init(start, x[:1]))
        if self.optimizer == "lbfgs":
            variables = minimize(lambda v: loss(run, v, x)[0], variables, self.iterations)
        else:
            batches = jax.random.randint(draw, (10 * self.iterations, len(x) // 10), 0, len(x))
            rate = {"learning_rate": self.learning_rate}
            variables = train_for(run, lambda k, v, i: loss(k, v, x[i]), variables, batches, **rate)
        encoder = variables["params"]["encoder"]
        kernel = gain * encoder["kernel"]
        return {"kernel": kernel, "bias": encoder["bias"] - product(centre, kernel)}


def _encoded(layers: list[dict[str, Array]], x: Array) -> Array:
    for layer in layers:
        x = jax.nn.sigmoid(product(x, layer["kernel"]) + layer["bias"])  # x is not centred
    return x
