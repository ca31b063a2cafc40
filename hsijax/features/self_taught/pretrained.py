"""What the self-taught stages share: weights from disk, their input, and joining several."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hsijax.bands.signature import is_among
from hsijax.errors import InputError, warn
from hsijax.features.file_backed import FileBacked
from hsijax.features.projections import warn_if_unlike
from hsijax.features.self_taught.inputs import apply_input, fit_input, own_bands, resampling
from hsijax.nn.weights import Weights, load_weights
from hsijax.scene import Scene
from hsijax.settings import Table, setting
from hsijax.shapes import Image
from hsijax.stage import Halo, Source, State, Tile


@dataclass(frozen=True, kw_only=True)
class Pretrained(FileBacked, ABC):
    #: The methods of ``hsijax pretrain`` whose weights it can apply.
    methods: ClassVar[tuple[str, ...]]
    #: What to do if it has none.
    how_to_train: ClassVar[str] = (
        "Train them at the published size with\n\n    hsijax pretrain KIND-paper CUBE... -o DIR\n\n"
        'and name the folder with `settings={"views.learned.KIND.weights": DIR}`, where `learned` '
        "is the view's name."
    )

    #: Shipped names or folders. The features of several are joined.
    weights: tuple[str, ...] = ()
    #: Use the first so many stages of each. 0 is all of them.
    stages: int = setting(0, at_least=0)
    #: Draw weights of the same shapes at random: the control for what pretraining is worth.
    untrained: bool = False

    @abstractmethod
    def channels(self, stages: list[State]) -> int:
        """Of the first stage's input."""

    @abstractmethod
    def fit_network(self, key: Array, stages: list[State], x: Image, tile: Tile) -> State: ...

    @abstractmethod
    def extract(self, network: State, x: Image) -> Image: ...

    @property
    def context(self) -> Halo:
        """Its halo, from the weights alone."""

        def network(stages: list[State]) -> State:
            x = jnp.zeros((8, 8, self.channels(stages)))
            return self.fit_network(jax.random.key(0), stages, x, Tile.of(np.ones((8, 8), bool)))

        sets = (self._stages(self._read(name), None) for name in self._names)
        return self.halo([{"network": jax.eval_shape(network, stages)} for stages in sets])

    def bound(self, source: Source) -> Self:
        stage = self.holding([self._load(name, source) for name in self._names])
        if source.scene is not None:
            self._warn_if_seen(stage.loaded, source.scene)
        return stage

    def fit(self, key: Array, image: Image, tile: Tile) -> State:
        def fit_one(key: Array, loaded: State) -> State:
            stages = loaded["stages"]
            mapping = fit_input(image, tile, self.channels(stages), loaded["matrix"])
            network = self.fit_network(key, stages, apply_input(mapping, image, tile), tile)
            return {"input": mapping, "network": network, "corpus": loaded["corpus"]}

        sets = self.loaded or self.bound(Source()).loaded
        return [fit_one(jax.random.fold_in(key, k), loaded) for k, loaded in enumerate(sets)]

    def apply(self, state: State, image: Image, tile: Tile) -> Image:
        parts = [self.extract(s["network"], apply_input(s["input"], image, tile)) for s in state]
        return jnp.concatenate(parts, axis=-1)

    def prepare(self, state: State, scene: Scene) -> State:
        self._warn_if_seen(state, scene)
        return state

    def describe(self, state: State) -> Table:
        warn_if_unlike(*(one["input"] for one in state))
        return {}

    @property
    def _names(self) -> tuple[str, ...]:
        if not self.weights:
            raise InputError(
                f"{self.kind} has no weights. {self.how_to_train.replace('KIND', self.kind)}"
            )
        return self.weights

    def _read(self, name: str) -> Weights:
        weights = load_weights(name)
        if weights.method not in self.methods:
            raise InputError(
                f"The weights {name} are of {weights.method}, which a {self.kind} stage cannot "
                "apply. Set the stage's kind to encoder, or give other weights."
            )
        if self.stages > len(weights.stages):
            raise InputError(
                f"{self.kind} asks for {self.stages} stages, but the weights {name} have "
                f"{len(weights.stages)}. Ask for fewer."
            )
        return weights

    def _stages(self, weights: Weights, wavelengths: np.ndarray | None) -> list[State]:
        if not weights.network:
            return weights.stages[: self.stages or None]
        variables = weights.start if self.untrained else weights.stages[0]
        return [{"exported": weights.network, "variables": variables, "wavelengths": wavelengths}]

    def _load(self, name: str, source: Source) -> State:
        weights, matrix, wavelengths = self._read(name), None, None
        if weights.sensor:
            matrix = resampling(source, weights.sensor, f"the weights {name}")
            wavelengths = np.array(weights.sensor["wavelengths"], np.float32)
        elif weights.network and weights.settings["input"] == "own_bands":
            matrix, wavelengths = own_bands(source, weights.network.channels)
        return {
            "stages": self._stages(weights, wavelengths),
            "matrix": matrix,
            "corpus": {
                "shapes": np.array([cube["shape"] for cube in weights.cubes], np.int32),
                "signatures": np.array([cube["signature"] for cube in weights.cubes], np.float32),
            },
        }

    def _warn_if_seen(self, sets: State, scene: Scene) -> None:
        for name, one in zip(self.weights, sets, strict=True):
            corpus = {key: np.asarray(value).tolist() for key, value in one["corpus"].items()}
            if not self.untrained and is_among(scene, **corpus):
                warn(
                    f"{scene.name} was in the pretraining corpus of the weights {name}. They saw "
                    "its pixels, though no label, so its scores may flatter them."
                )
