"""The stage protocol and its registry.

A stage is a frozen dataclass of settings with two pure functions: ``fit`` returns a pytree of
arrays, and ``apply`` uses it. ``hsijax.conformance`` checks a stage against this contract.
"""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, PyTree
from numpy.typing import ArrayLike

from hsijax.errors import unknown
from hsijax.scene import Scene
from hsijax.settings import Table, check_keys, check_settings, setting_fields
from hsijax.shapes import Image

State: TypeAlias = PyTree  #: of arrays
Probabilities = Float[Array, "rows cols classes"]

NO_SEED = -1


class Halo(NamedTuple):
    """What one output pixel needs: its neighbours, and memory."""

    pixels: int = 0  #: in each direction
    exact: bool = True  #: if not, further context has a small effect that tiles ignore
    stride: int = 1  #: tiles must start on a multiple of it
    #: The numbers that ``apply`` holds for it, where those are far more than its input and output.
    floats: int = 0

    def then(self, other: "Halo") -> "Halo":
        return self.beside(other)._replace(pixels=self.pixels + other.pixels)

    def beside(self, other: "Halo") -> "Halo":
        return Halo(
            max(self.pixels, other.pixels),
            self.exact and other.exact,
            math.lcm(self.stride, other.stride),
            max(self.floats, other.floats),
        )


class Tile(NamedTuple):
    """A part of a scene, as a stage sees it. Values at invalid pixels mean nothing."""

    valid: Bool[Array, "rows cols"]  #: the pixels that hold data
    views: dict[str, Image]  #: the images of the views, by name
    origin: Int[Array, "2"]  #: the row and column of the first pixel in the scene
    fitted: Bool[Array, ""]  #: whether that is the scene that the stage was fitted on
    seeds: Int[Array, "rows cols"]  #: the seed pixels' classes; -1 elsewhere, and on other scenes

    @classmethod
    def of(
        cls,
        valid: Array | np.ndarray,
        views: Mapping[str, Array | np.ndarray] | None = None,
        *,
        origin: tuple[int, int] = (0, 0),
        fitted: bool = False,
        seeds: ArrayLike | None = None,
    ) -> "Tile":
        seeds = np.full(valid.shape, NO_SEED, np.int32) if seeds is None else seeds
        corner = np.array(origin, np.int32)
        return cls._make([valid, dict(views or {}), corner, np.bool_(fitted), seeds])

    def seeded(self, pixels: "Pixels") -> "Tile":
        """With these as its seed pixels. Pixels of several classes seed nothing."""
        if pixels.multi_label:
            return self
        if isinstance(pixels.rows, np.ndarray):  # on the host it needs no program
            seeds, at = np.full(self.valid.shape, NO_SEED, np.int32), pixels.present
            seeds[pixels.rows[at], pixels.cols[at]] = pixels.classes[at]
            return self._replace(seeds=seeds)
        classes = jnp.where(pixels.present, pixels.classes, NO_SEED)
        none = jnp.full(self.valid.shape, NO_SEED, classes.dtype)
        seeds = none.at[pixels.rows, pixels.cols].max(classes)
        return self._replace(seeds=seeds)


class Pixels(NamedTuple):
    """Labelled pixels of a tile. Padding comes last, and has ``present`` false."""

    rows: Int[Array, " n"]  #: in the tile
    cols: Int[Array, " n"]  #: in the tile
    classes: Int[Array, " n *each"]  #: from 0; with several a pixel, 0 or 1 for each
    groups: Int[Array, " n"]  #: pixels of one polygon or blob share a number
    present: Bool[Array, " n"]  #: false for the padding

    def counts(self, classes: int) -> Int[Array, " classes"]:
        return jnp.zeros(classes, jnp.int32).at[self.classes].add(self.present)

    def one_hot(self, classes: int) -> Float[Array, "n classes"]:
        """With zeros for the padding."""
        return jax.nn.one_hot(self.classes, classes, dtype=jnp.float32) * self.present[:, None]

    @property
    def multi_label(self) -> bool:
        return self.classes.ndim > 1


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Examples:
    """What a classifier learns from. ``validation`` may only stop training, and may be empty."""

    train: Pixels
    validation: Pixels
    n_classes: int = field(metadata={"static": True})


class Source(NamedTuple):
    """What a stage is about to be fitted on. It stays on the host."""

    scene: Scene | None = None  #: of ``several``, a feature gets the first
    #: Of the channels that it gets, where those are still bands.
    wavelengths: np.ndarray | None = None
    widths: np.ndarray | None = None
    several: bool = False  #: the fit is on several scenes
    examples: Examples | None = None  #: for a classifier

    @property
    def name(self) -> str:
        return "the image" if self.scene is None else self.scene.name


@dataclass(frozen=True, kw_only=True)
class Stage:
    kind: ClassVar[str]  #: its name in recipes, which ``register`` sets
    host: ClassVar[bool] = False  #: runs in NumPy: not under ``jit`` or ``vmap``
    #: Too slow for folds: a recipe that has it is fitted once, with one hold-out.
    costly: ClassVar[bool] = False
    #: Costly, but no held-out pixel stops its training: the final fit gets every label back.
    refitted: ClassVar[bool] = False
    #: Invalid pixels added below and to the right change neither ``fit`` nor ``apply``, so like
    #: sizes share a program. A smoother must also ignore added classes of no probability.
    paddable: ClassVar[bool] = False
    #: Settings that are stages themselves, with their roles.
    nested: ClassVar[Mapping[str, type["Stage"]]] = {}
    #: Candidates for the settings that a recipe leaves out, in the recipe's own syntax.
    search: ClassVar[Table] = {}

    def __post_init__(self) -> None:
        check_settings(self, getattr(self, "kind", type(self).__name__))
        for name, role in self.nested.items():
            if not isinstance(value := getattr(self, name), Stage):
                table = {"kind": value} if isinstance(value, str) else value
                object.__setattr__(self, name, build(role, table))

    def halo(self, state: State) -> Halo:
        """The neighbours that ``apply`` reads."""
        return Halo()

    def bound(self, source: Source) -> Self:
        """The feature or classifier that is fitted. It may read files here, and refuse input."""
        return self

    def prepare(self, state: State, scene: Scene) -> State:
        """Add to the state whatever label-free fact is needed from a scene about to be mapped."""
        return state

    def describe(self, state: State) -> Table:
        """Plain facts about a model's fit, for the report. It may also ``warn`` of that fit."""
        return {}

    @property
    def guides(self) -> tuple[str, ...]:
        """The views that it reads by name."""
        return ()

    @property
    def strength(self) -> float:
        """Of candidates that score alike, the weakest is chosen."""
        return 0.0


@dataclass(frozen=True, kw_only=True)
class Feature(Stage, ABC):
    """Turns an image into another of the same size, without labels."""

    #: Each channel that comes out is the band that went in, at the same wavelength.
    keeps_bands: ClassVar[bool] = False

    def fit(self, key: Array, image: Image, tile: Tile) -> State:
        return {}

    @abstractmethod
    def apply(self, state: State, image: Image, tile: Tile) -> Image: ...


@dataclass(frozen=True, kw_only=True)
class Classifier(Stage, ABC):
    """Turns the views of a tile into class probabilities."""

    views: tuple[str, ...] = ()  #: the names of those to read; all if empty

    @abstractmethod
    def fit(self, key: Array, tile: Tile, examples: Examples) -> State: ...

    @abstractmethod
    def apply(self, state: State, tile: Tile) -> Probabilities: ...

    @property
    def present_from(self) -> float | None:
        """A multi-label classifier gives each class its own probability, and maps it from this."""
        return None

    @property
    def context(self) -> Halo:
        """Its halo, if known before the fit. Of a large scene, it gets that around each label."""
        return Halo()

    def halo(self, state: State) -> Halo:
        return self.context

    def inputs(self, tile: Tile) -> dict[str, Image]:
        """The views that it reads, by name."""
        return {name: tile.views[name] for name in sorted(self.views or tile.views)}

    def joined(self, tile: Tile) -> Image:
        """Its ``inputs`` as one image."""
        return jnp.concatenate(list(self.inputs(tile).values()), axis=-1)


@dataclass(frozen=True, kw_only=True)
class Smoother(Stage, ABC):
    """Improves class probabilities with their neighbours'."""

    def fit(self, key: Array, tile: Tile) -> State:
        return {}

    @abstractmethod
    def apply(self, state: State, probabilities: Probabilities, tile: Tile) -> Probabilities: ...


AnyStage = TypeVar("AnyStage", bound=Stage)
_registry: dict[str, type[Stage]] = {}


@dataclass_transform(kw_only_default=True, frozen_default=True)
def register(kind: str) -> Callable[[type[AnyStage]], type[AnyStage]]:
    """Class decorator: make a stage a frozen dataclass, a pytree, and a kind that recipes know."""

    def decorate(cls: type[AnyStage]) -> type[AnyStage]:
        if not cls.__module__.startswith("hsijax."):
            _load_built_in()
        if kind in _registry:
            raise ValueError(f"the kind {kind!r} already names {_registry[kind].__qualname__}")
        if "__dataclass_fields__" not in vars(cls):
            cls = dataclass(frozen=True, kw_only=True)(cls)
        cls.kind = kind
        _registry[kind] = cls
        _register_pytree(cls)
        return cls

    return decorate


def registered(role: type[AnyStage]) -> dict[str, type[AnyStage]]:
    _load_built_in()
    return {kind: cls for kind, cls in _registry.items() if issubclass(cls, role)}


def stage_class(role: type[AnyStage], kind: str) -> type[AnyStage]:
    if kind not in _registry:
        _load_built_in()
    if kind not in _registry:
        for plugin in entry_points(group="hsijax.stages"):
            plugin.load()
    if (found := _registry.get(kind)) is None or not issubclass(found, role):
        error = unknown(f"kind of {role.__name__.lower()}:", kind, registered(role))
        error.args = (
            f"{error.args[0]} For a stage of your own, first load its code with `import`.",
        )
        raise error
    return found


def build(role: type[AnyStage], table: Table) -> AnyStage:
    """The stage that a recipe's table names."""
    settings = dict(table)
    cls = stage_class(role, settings.pop("kind"))
    check_keys(cls, settings, cls.kind)
    return cls(**settings)


def table_of(stage: Stage) -> dict[str, Any]:
    """The stage as a recipe writes it."""
    values = {name: getattr(stage, name) for name in setting_fields(stage)}
    lists = {name: list(value) for name, value in values.items() if isinstance(value, tuple)}
    stages = {name: table_of(values[name]) for name in stage.nested}
    return {"kind": stage.kind, **values, **lists, **stages}


def is_pixelwise(stage: Stage) -> bool:
    """Whether it has no halo. Such a classifier may be given any pixels in any arrangement."""
    if isinstance(stage, Classifier):
        plain = type(stage).halo is Classifier.halo and not stage.context.pixels
        return getattr(stage, "pixelwise", plain)  # a released stage may say otherwise
    return type(stage).halo is Stage.halo


def simplest(stage: AnyStage) -> AnyStage:
    """With its ``unused`` settings at their defaults. A search scores equal stages only once."""
    changes = {name: simplest(getattr(stage, name)) for name in stage.nested}
    for name, own in setting_fields(stage).items():
        if (unused := own.metadata.get("unused")) and unused(stage):
            changes[name] = own.default
    return replace(stage, **changes) if changes else stage


def _load_built_in() -> None:
    """Networks need Flax and optax, so their modules wait until a recipe asks for such a kind."""
    for package in (import_module(f"hsijax.{name}") for name in ("features", "classifiers")):
        for name in package.__all__:
            getattr(package, name)


def _register_pytree(cls: type[Stage]) -> None:
    fields = dataclasses.fields(cls)
    traced = [f.name for f in fields if f.metadata.get("traced")]
    static = [f.name for f in fields if not f.metadata.get("traced")]

    def flatten(stage: Stage) -> tuple[list[object], tuple[object, ...]]:
        return [getattr(stage, n) for n in traced], tuple(getattr(stage, n) for n in static)

    def unflatten(fixed: tuple[object, ...], leaves: Iterable[object]) -> Stage:
        # Not through __init__: leaves may be tracers or placeholders, which checks would refuse.
        stage = object.__new__(cls)
        vars(stage).update(zip([*static, *traced], [*fixed, *leaves], strict=True))
        return stage

    jax.tree_util.register_pytree_node(cls, flatten, unflatten)
