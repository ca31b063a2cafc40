"""The released paths of modules that have moved. Each imports the very module at its new path."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: Also those that the manual named, and those that a pickled ``PixelClassifier`` may name.
MOVED = {
    "hsijax.classifiers.ceu_net": "hsijax.classifiers.patch_networks.ceu_net",
    "hsijax.classifiers.forest": "hsijax.classifiers.random_forest",
    "hsijax.estimator": "hsijax.pipeline.estimator",
    "hsijax.evaluation": "hsijax.metrics.evaluation",
    "hsijax.features.weights": "hsijax.nn.weights",
    "hsijax.nn.constraints": "hsijax.losses.constraints",
    "hsijax.pipeline.recipe": "hsijax.recipes.recipe",
    "hsijax.set_metrics": "hsijax.metrics.multi_label",
    "hsijax.sweeping": "hsijax.sweeps.run",
    "hsijax.training.devices": "hsijax.parallel.jobs",
    "hsijax.training.hosts": "hsijax.parallel.hosts",
}


class AliasFinder:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """An empty one serves, as it is replaced at once."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
