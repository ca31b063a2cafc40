"""HSINet trained on the scene by its constraints alone."""

import jax
import jax.numpy as jnp
from jax import Array

from hsijax import losses
from hsijax.nn import Architecture, hsinet
from hsijax.nn.hsinet import evened
from hsijax.ops.patches import mirrored_windows
from hsijax.settings import setting
from hsijax.shapes import Image, Loss, Network, Variables
from hsijax.stage import Feature, Halo, State, Tile, register
from hsijax.training import train_for, valid_pixels


@register("hsinet")
class HSINet(Architecture, Feature):
    """The pixel features, then their means over both kinds of superpixels."""

    features: int = setting(16, at_least=1)  #: the MCNN's outputs for each pixel
    dropout: float = setting(0.0, at_least=0, at_most=0.95)  #: the share of dense units dropped
    subpixel: int = setting(20, at_least=1)  #: features of the TDNN, which has no classes to count
    #: The weights of the paper's equations 5, 6 and 7.
    constraints: tuple[float, ...] = setting(
        (0.1, 2.0, 1.0), at_least=0, each="equation", length=(3, 3)
    )
    guard: float = setting(1.0, at_least=0)  #: the weight that keeps features whitened
    steps: int = setting(150, at_least=0)  #: training steps
    windows: int = setting(6, at_least=1)  #: windows of 3 x 3 cells in a step
    learning_rate: float = setting(5e-3, above=0)  #: Nadam's first rate

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_architecture(self.kind)

    def fit(self, key: Array, image: Image, tile: Tile) -> State:
        layers = image, tile.valid[..., None]

        def loss(key: Array, variables: Variables, index: Array) -> Loss:
            cut, middles = jax.random.split(key, 3)[0], jnp.divmod(index, image.shape[1])
            x, valid = mirrored_windows(cut, layers, *middles, 3 * self.cell)
            return losses.hsinet(
                key,
                variables,
                (x, valid[..., 0]),
                network=self._network,
                constraints=self.constraints,
                guard=self.guard,
            )

        start, run, draw = jax.random.split(key, 3)
        variables = dict(self._network.init(start, *evened(image[:2, :2], tile.valid[:2, :2])))
        batches = valid_pixels(tile.valid)(draw, (self.steps, self.windows))
        return train_for(run, loss, variables, batches, learning_rate=self.learning_rate)

    def apply(self, state: State, image: Image, tile: Tile) -> Image:
        levels = self._network.apply(state, *evened(image, tile.valid))
        found = [levels.pixel, *(groups.mean(levels.pixel) for groups in levels.superpixels)]
        return jnp.concatenate(found, axis=-1)[: image.shape[0], : image.shape[1]]

    def halo(self, state: State) -> Halo:
        """Each block could reach a cell further, but that influence fades."""
        return Halo(3 * self.cell, exact=False, stride=self.cell, floats=self.floats)

    @property
    def _network(self) -> Network:
        return hsinet.HSINet(self, self.subpixel)
