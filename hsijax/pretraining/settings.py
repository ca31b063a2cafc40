"""The settings of a pretraining run, for each method at its compact and its published size."""

from dataclasses import dataclass
from typing import Any, Literal

from hsijax.errors import InputError, unknown
from hsijax.nn.mcae import STRIDE
from hsijax.recipes.overrides import Overrides, parsed
from hsijax.settings import check_keys, check_settings, setting

#: With the cubes and the seed, these decide the corpus.
CORPUS_SETTINGS = ("input", "components", "bands", "patch", "stride", "patches", "validation")
#: The autoencoders' loss as published, and as runs of the format versions 1 and 2 had it.
PLAIN_LOSS = {"later_masking": 1.0, "whitening": 0.0, "decorrelation": 0.0}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What all methods share: the corpus and the schedule."""

    #: Each cube's own MNF components, or its bands resampled to those of the first cube.
    input: Literal["mnf", "bands"] = "mnf"
    #: How many MNF components are read. A cube of fewer bands is padded with zeros.
    components: int = setting(24, at_least=1, at_most=1000)
    patch: int = setting(32, at_least=1, at_most=512)  #: the side of a patch
    stride: int = setting(8, at_least=1)  #: pixels from one training patch to the next
    #: About the most patches in the corpus, drawn at random. 0 keeps all.
    patches: int = setting(50_000, at_least=0)
    validation: float = setting(0.1, at_least=0, at_most=0.5)  #: the share of patches held out

    batch_size: int = setting(16, at_least=2)  #: patches in a step, over all devices and hosts
    #: The batch passes through the network in so many parts, to save memory. Their gradients are
    #: averaged, and batch statistics are those of a part.
    accumulate: int = setting(1, at_least=1)
    learning_rate: float = setting(2e-3, above=0)  #: Nadam's first rate
    steps: int = setting(400, at_least=1)  #: the most steps for a stage
    #: Steps between validations. 0 is a pass over the training patches.
    validate_every: int = setting(50, at_least=0)
    validation_patches: int = setting(128, at_least=1)  #: the most patches in a validation
    #: Validations without a better loss until the rate drops tenfold.
    plateau: int = setting(3, at_least=1)
    patience: int = setting(6, at_least=1)  #: validations without a better loss that end a stage
    augment: bool = True  #: turn and mirror each batch
    #: The type that it computes in. Weights stay in float32.
    precision: Literal["float32", "bfloat16"] = "float32"

    def __post_init__(self) -> None:
        check_settings(self, "pretrain")
        if self.batch_size % self.accumulate:
            raise InputError(
                f"A batch of {self.batch_size} cannot be divided into {self.accumulate} parts. "
                "Make batch_size a multiple of accumulate."
            )


@dataclass(frozen=True, kw_only=True)
class NetworkSettings(Settings):
    """Of the user's own network."""

    #: Each cube's own MNF components, its bands resampled to those of the first cube, or its own
    #: bands. The last is the default if the loss or the network asks for wavelengths.
    input: Literal["mnf", "bands", "own_bands"] = "mnf"  # type: ignore[assignment]
    #: The channels of ``own_bands``. Neighbouring bands are averaged where a cube has more, and
    #: zeros follow where it has fewer. 0 is the most that any cube has.
    bands: int = setting(0, at_least=0)
    steps: int = setting(400, at_least=1)  #: the steps of training
    #: Validations without a better loss that end the run, which then keeps its best weights. With
    #: 0 all steps are taken, and the last weights are kept.
    patience: int = setting(0, at_least=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bands and self.input != "own_bands":
            raise InputError(f"bands is a setting of input = own_bands, and input is {self.input}.")


@dataclass(frozen=True, kw_only=True)
class AutoencoderSettings(Settings):
    """Of ``cae``, ``mcae``, ``scae`` and ``smcae``."""

    stages: int = setting(5, at_least=1, at_most=32)  #: autoencoders in the stack
    #: The first layer's channels. The others have 2, 2 and 4 times as many.
    width: int = setting(32, at_least=1)
    #: The weights of the errors of the input and of the three encoder layers.
    loss_weights: tuple[float, ...] = setting((1.0, 0.1, 0.01, 0.01), at_least=0)
    #: The share of a stage's input pixels that it must rebuild from their neighbours.
    masking: float = setting(0.75, at_least=0, at_most=0.99)
    #: A factor on that after the first stage. Each masked stage blurs the one before it further.
    later_masking: float = setting(0.3, at_least=0, at_most=1)
    #: Above 0 a stage rebuilds its input whitened, down to this share of the mean variance.
    whitening: float = setting(0.3, at_least=0)
    #: The weight of the squared correlations among a stage's features.
    decorrelation: float = setting(0.0, at_least=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.patch % STRIDE:
            raise InputError(f"patch must be a multiple of {STRIDE}, not {self.patch}.")
        if len(self.loss_weights) != 4 or not any(self.loss_weights):
            raise InputError("loss_weights must be four numbers, such as [1, 0.1, 0.01, 0.01].")


@dataclass(frozen=True, kw_only=True)
class MICASettings(Settings):
    """Of ``mica``."""

    #: The filters' sides, with a bank for each. The banks are its stages.
    sizes: tuple[int, ...] = setting((3, 5, 9), at_least=1)
    filters: int = setting(64, at_least=1)  #: how many each bank has
    learning_rate: float = setting(1e-2, above=0)  #: Nadam's first rate
    steps: int = setting(300, at_least=1)  #: the most steps for a bank

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.sizes or max(self.sizes) > self.patch:
            raise InputError(f"sizes must be one or more numbers up to the patch's {self.patch}.")

    @property
    def stages(self) -> int:
        return len(self.sizes)


_SINGLE_LOSS = {"loss_weights": (1.0, 0.0, 0.0, 0.0), **PLAIN_LOSS}  # whitening harms the CAE
METHODS: dict[str, tuple[type[AutoencoderSettings | MICASettings], dict[str, Any]]] = {
    "cae": (AutoencoderSettings, {"stages": 1, **_SINGLE_LOSS}),
    "mcae": (AutoencoderSettings, {"stages": 1}),
    "scae": (AutoencoderSettings, {"stages": 3, **_SINGLE_LOSS}),
    "smcae": (AutoencoderSettings, {}),
    "mica": (MICASettings, {}),
}
_PUBLISHED: dict[str, Any] = {
    "input": "bands",
    "width": 256,
    "batch_size": 512,
    "steps": 1_000_000,  # early stopping ends it
    "validate_every": 0,
    "validation_patches": 5000,
    "plateau": 5,
    "patience": 10,
    "augment": False,
    "masking": 0.0,
    **PLAIN_LOSS,
}


def settings_for(
    name: str, settings: Overrides = ()
) -> tuple[str, AutoencoderSettings | MICASettings]:
    """The method and its settings. ``-paper`` after an autoencoder gives the published ones."""
    published = (name for name, (cls, _) in METHODS.items() if cls is AutoencoderSettings)
    names = [*METHODS, *(f"{name}-paper" for name in published)]
    if name not in names:
        raise unknown("method", name, names)
    method = name.removesuffix("-paper")
    cls, defaults = METHODS[method]
    changes: dict[str, Any] = dict(parsed(settings))
    check_keys(cls, changes, name)
    return method, cls(**defaults | (_PUBLISHED if name != method else {}) | changes)
