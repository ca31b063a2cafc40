"""A built-in recipe on a crop of Indian Pines, with its training and its searches cut short.

One model must give the same map on both sides. Two models that were trained apart drift with their
rounding, so they are held to less.
"""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import hsijax
from experiments.gpu.checks.reference import beside_cpu
from experiments.gpu.figures import Figure, Figures
from experiments.gpu.scenes import accuracy, alike, crop

_PATCHES: dict[str, Any] = {"epochs": 100, "least_steps": 0, "batch_size": 32}
_PATCHES |= {"learning_rate": 5e-3, "schedule": "cosine"}
_WINDOWS = {"hidden": 16, "width": 4, "features": 4, "steps": 5, "windows": 2}
_SHIPPED = {"weights": ["smcae-mnf"], "stages": 2}
#: By the kind of stage.
SHORTER: dict[str, dict[str, Any]] = {
    "mlp": {"hidden": [32], "epochs": 100},
    "ss_mlp": {"hidden": [32], "epochs": 100, "weight_decay": 0.01},
    "unet": _PATCHES | {"widths": [16, 16]},
    "ceu_net": _PATCHES | {"widths": [16, 16]},
    "aerorit_unet": _PATCHES | {"widths": [8, 8], "patch": 4},
    "hybridsn": _PATCHES | {"filters": [4, 4, 4, 8], "hidden": [32], "patch": 9, "dropout": 0.1},
    "dense_unet": {"widths": [16, 16], "crop": 16, "batch_size": 8, "least_steps": 100},
    "hsinet": _WINDOWS,
    "hsinet_crf": _WINDOWS | {"warm_steps": 500, "distances": [1], "iterations": 2},
    "smcae": _SHIPPED,
    "ssae": {"iterations": 20},
    "fine_tuned": {"steps": 300, "encoder": {"kind": "ssae", "iterations": 20}},
    "chains": {"chains": 3, "C": 300, "threshold": 0.5},
    "pca": {"components": 30},
    "svm": {"C": 100, "gamma": 0.01},
    "crf": {"weight": {"choose": [0.5, 3]}, "sigma": 2},
    "mrf": {"cost": 1},
}
#: For two models that were trained apart: the least per cent of pixels alike, and the most points
#: of accuracy below the CPU's. Products that were rounded to TF32 on a CPU stayed well within them.
TOLERANCES = {
    # No network is trained or applied.
    **dict.fromkeys(("auto", "random-forest", "svm", "svm-crf", "svm-mrf"), (98, 1)),
    # Training magnifies any rounding, until these differ about as much as two seeds do.
    **dict.fromkeys(("aerorit-unet", "hybridsn", "hsinet-lgc", "ssae-ecc-tuned"), (40, 20)),
}
USUAL = 90, 5


def run(name: str) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        own, expected = beside_cpu(lambda: fitted_map(name), fitted_map, name, Path(folder))
        moved = hsijax.predict(hsijax.load(folder), crop().scene).classes
    test, (least, most) = crop().split()[1], TOLERANCES.get(name.removesuffix("-paper"), USUAL)
    yield Figure("the CPU's model: % of pixels alike", alike(moved, expected), least=99)
    yield Figure("its own model: % of pixels alike", alike(own, expected), least=least)
    yield Figure("accuracy, %", found := accuracy(own, test), least=35)
    yield Figure("points below the CPU's", accuracy(expected, test) - found, most=most)


def fitted_map(name: str, folder: Path | None = None) -> np.ndarray:
    scene, train = crop().scene, crop().split()[0]
    recipe = hsijax.load_recipe(name)
    labels = train
    if recipe.task.multi_label:
        present = train.holds(train.classes)
        labels = hsijax.MultiLabels.of(train.shape, train.rows, train.cols, present, train.classes)
    whole = name == "auto"
    model = hsijax.fit(scene, labels, recipe if whole else shortened(recipe.tree), estimate=whole)
    if folder:
        hsijax.save(model, folder)
    return hsijax.predict(model, scene).classes


def shortened(node: Any) -> Any:
    if isinstance(node, list | tuple):
        return list(map(shortened, node))
    if not isinstance(node, dict):
        return node
    return {key: shortened(value) for key, value in node.items()} | SHORTER.get(
        node.get("kind", ""), {}
    )
