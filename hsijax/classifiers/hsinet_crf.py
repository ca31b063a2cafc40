"""HSINet-CRF: two networks and a CRF, trained as one."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from hsijax import losses
from hsijax.losses.classification import class_terms
from hsijax.nn import Architecture, hsinet_crf
from hsijax.nn.hsinet import evened
from hsijax.ops.patches import mirrored_windows
from hsijax.ops.platforms import only_for_cpu
from hsijax.parallel.programs import calls_compiled, compiled
from hsijax.settings import Table, setting
from hsijax.shapes import Loss, Network, Variables
from hsijax.stage import NO_SEED, Classifier, Examples, Halo, Probabilities, State, Tile, register
from hsijax.training import train_for, valid_pixels

_WARM_BATCH = 128


@register("hsinet_crf")
class HSINetCRF(Architecture, Classifier):
    """The TDNN first learns the labelled spectra alone. Then all parts train on windows."""

    costly: ClassVar[bool] = True
    refitted: ClassVar[bool] = True

    #: A pixel is linked to those at these distances, in eight directions.
    distances: tuple[int, ...] = setting((1, 3, 6), at_least=1, at_most=32, each="ring")
    iterations: int = setting(5, at_least=0, at_most=50)  #: mean-field updates
    #: The weights of the paper's equations 5, 6 and 7, each a mean where the paper has a sum.
    constraints: tuple[float, ...] = setting(
        (0.3, 0.3, 0.03), at_least=0, each="equation", length=(3, 3)
    )
    guard: float = setting(0.3, at_least=0)  #: the weight that keeps features whitened
    #: If not, the networks train alone, and the CRF keeps its first weights.
    end_to_end: bool = True
    #: The share of unary terms withheld in training, so that the CRF must learn from neighbours.
    withheld: float = setting(0.5, at_least=0, at_most=1, traced=True)
    balanced: bool = True  #: learn equal priors, however many labels each class has
    warm_steps: int = setting(2000, at_least=0)  #: training steps of the TDNN alone
    steps: int = setting(100, at_least=0)  #: training steps of all parts together
    windows: int = setting(4, at_least=1)  #: windows of 3 x 3 cells in a step
    learning_rate: float = setting(5e-3, above=0, traced=True)  #: Nadam's first rate
    weight_decay: float = setting(1e-4, at_least=0, traced=True)  #: the L2 penalty on kernels

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_architecture(self.kind)

    @calls_compiled
    def fit(self, key: Array, tile: Tile, examples: Examples) -> State:
        """Its time goes to compiling and to convolutions, so it is compiled quickly."""
        return compiled(HSINetCRF._fit, "quick")(self, key, tile, examples)

    def _fit(self, key: Array, tile: Tile, examples: Examples) -> State:
        image, train = self.joined(tile), examples.train
        network, labelled = self._network(examples.n_classes), valid_pixels(train.present)
        terms = class_terms(train.counts(examples.n_classes), balanced=self.balanced)
        rows, cols, classes = (jnp.asarray(column) for column in train[:3])
        # Windows are filled with zeros, which must mean invalid and unlabelled.
        layers = image, tile.valid[..., None], tile.seeded(train).seeds[..., None] - NO_SEED

        shared: Table = {"network": network, **terms}
        own = {k: getattr(self, k) for k in ("constraints", "guard", "withheld", "end_to_end")}

        def warm_loss(key: Array, variables: Variables, index: Array) -> Loss:
            batch = image[rows[index], cols[index]], classes[index]
            return losses.hsinet_unary(key, variables, batch, **shared)

        def loss(key: Array, variables: Variables, index: Array) -> Loss:
            cut = jax.random.split(key, 4)[0]
            x, valid, seeds = mirrored_windows(cut, layers, rows[index], cols[index], 3 * self.cell)
            batch = x, valid[..., 0], seeds[..., 0] + NO_SEED
            return losses.hsinet_crf(key, variables, batch, **shared, **own)

        start, warm, run, draw = jax.random.split(key, 4)
        variables = dict(network.init(start, *evened(image[:2, :2], tile.valid[:2, :2])))
        rates = {"learning_rate": self.learning_rate, "weight_decay": self.weight_decay}
        batches = labelled(draw, (self.warm_steps, _WARM_BATCH))
        params = variables["params"]
        tdnn = {"hsinet": {"tdnn": params["hsinet"]["tdnn"]}}
        tdnn["subpixel_head"] = params["subpixel_head"]
        tdnn = train_for(warm, warm_loss, {"params": tdnn}, batches, **rates)["params"]
        variables = {"params": params | tdnn | {"hsinet": params["hsinet"] | tdnn["hsinet"]}}
        batches = labelled(draw, (self.steps, self.windows))
        with only_for_cpu(False):  # or gradients are summed in another order than in a user's `jit`
            return train_for(run, loss, variables, batches, **rates)

    def apply(self, state: State, tile: Tile) -> Probabilities:
        network = self._network(len(state["params"]["pixel_head"]["bias"]))
        rows, cols = tile.valid.shape
        return network.apply(state, *evened(self.joined(tile), tile.valid))[0][:rows, :cols]

    def halo(self, state: State) -> Halo:
        """Each block and iteration could reach a cell further, but that influence fades."""
        reach, floats = 2 * self.cell + 2 * max(self.distances), 8 * len(self.distances) + 200
        return Halo(reach, exact=False, stride=self.cell, floats=self.floats + floats)

    def _network(self, classes: int) -> Network:
        return hsinet_crf.HSINetCRF(self, classes, self.distances, self.iterations)
