from . import (
    assessment as assessment,
    classifiers as classifiers,
    conformance as conformance,
    datasets as datasets,
    errors as errors,
    features as features,
    losses as losses,
    metrics as metrics,
    nn as nn,
    ops as ops,
    pipeline as pipeline,
    pretraining as pretraining,
    settings as settings,
    smoothers as smoothers,
    splits as splits,
    stage as stage,
    sweeps as sweeps,
    training as training,
)
from .errors import (
    HsijaxError as HsijaxError,
    HsijaxWarning as HsijaxWarning,
    InputError as InputError,
)
from .io import Reader as Reader, read_labels as read_labels, read_scene as read_scene
from .io.inputs.chip_folders import read_chips as read_chips
from .io.labels.libraries import read_library as read_library
from .labelling import label as label
from .pipeline import (
    Model as Model,
    Recipe as Recipe,
    Result as Result,
    cached as cached,
    fit as fit,
    load as load,
    load_recipe as load_recipe,
    predict as predict,
    save as save,
    suggest as suggest,
)
from .pipeline.chips import Chips as Chips
from .pipeline.estimator import PixelClassifier as PixelClassifier
from .pretraining import pretrain as pretrain
from .report import write_maps as write_maps
from .scene import Labels as Labels, MultiLabels as MultiLabels, Scene as Scene, Window as Window
from .scene.library import Library as Library
from .sweeps import SweepResult as SweepResult, load_sweep as load_sweep, sweep as sweep

__version__: str
