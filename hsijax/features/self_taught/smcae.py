"""Features of pretrained convolutional autoencoders: CAE, MCAE, and their stacks."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from hsijax.features.self_taught.pretrained import Pretrained
from hsijax.nn import MCAE
from hsijax.nn.mcae import STRIDE
from hsijax.ops.convolution import enlarge
from hsijax.settings import setting
from hsijax.shapes import Image
from hsijax.stage import Halo, State, Tile, register


@register("smcae")
class StackedMCAE(Pretrained):
    """Each stage reads the last hidden layer of the one before. All those layers are joined."""

    methods: ClassVar[tuple[str, ...]] = ("cae", "mcae", "scae", "smcae")

    #: Shipped names or folders, whose features are joined.
    weights: tuple[str, ...] = ("smcae-mnf",)

    def channels(self, stages: list[State]) -> int:
        return len(stages[0]["params"]["output"]["bias"])

    def fit_network(self, key: Array, stages: list[State], x: Image, tile: Tile) -> State:
        first, *later = stages
        stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *later) if later else None
        if not self.untrained:
            return {"first": first, "later": stacked}

        def draw(x: Array, key: Array, blocks: bool = True) -> tuple[Array, State]:
            # With the scene's own batch statistics, or the control would be needlessly weak.
            network = MCAE.of(first, blocks=blocks).clone(momentum=0.0)
            variables = network.init(key, x)
            encoded, updated = network.apply(variables, x, True, mutable=["batch_stats"])
            return encoded.features, {**variables, **updated}

        keys = jax.random.split(key, len(stages))
        features, drawn = draw(_padded(x), keys[0], blocks=False)
        return {"first": drawn, "later": lax.scan(draw, features, keys[1:])[1] if later else None}

    def extract(self, network: State, x: Image) -> Image:
        def stage(x: Array, variables: State, blocks: bool = True) -> tuple[Array, Array]:
            features = MCAE.of(network["first"], blocks=blocks).apply(variables, x).features  # type: ignore[union-attr]
            return features, features[0]

        features, first = stage(_padded(x), network["first"], blocks=False)
        rest = network["later"]
        later = [] if rest is None else list(lax.scan(stage, features, rest)[1])
        return enlarge(jnp.concatenate([first, *later], axis=-1))[: x.shape[0], : x.shape[1]]

    def halo(self, state: State) -> Halo:
        later = [leaf for one in state for leaf in jax.tree.leaves(one["network"]["later"])]
        depth = 1 + max(map(len, later), default=0)
        # Each stage reaches 40 pixels, but what comes from afar fades on its way through a stack.
        return Halo(32 + STRIDE * -(-depth // 2), exact=depth == 1, stride=STRIDE)


@register("scae")
class StackedCAE(StackedMCAE):
    """A stack with ReLU, trained to reconstruct only each stage's input."""

    weights: tuple[str, ...] = ("scae-mnf",)  #: shipped names or folders, whose features are joined


@register("mcae")
class SingleMCAE(StackedMCAE):
    """One stage of an SMCAE."""

    stages: int = setting(1, at_least=1, at_most=1)  #: only the first is used


@register("cae")
class SingleCAE(StackedCAE):
    """One stage of an SCAE."""

    stages: int = setting(1, at_least=1, at_most=1)  #: only the first is used


def _padded(x: Image) -> Array:
    margins = [(0, -side % STRIDE) for side in x.shape[:2]]
    return jnp.pad(x, (*margins, (0, 0)), mode="symmetric")[None]
