"""The U-Net against PyTorch, the cost of experts, and memory with large patches."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import torch
from sklearn.decomposition import PCA
from sklearn.preprocessing import minmax_scale

import hsijax
from experiments.benchmarks import torch_unet
from experiments.benchmarks.command import hsijax_command
from experiments.benchmarks.timing import alternate
from experiments.tables import print_header, print_row

EPOCHS = 20
scene, truth, _ = hsijax.datasets.load("indian-pines")
train, _, test = hsijax.splits.fraction(truth, 0.75)
components = PCA(30, whiten=True).fit_transform(minmax_scale(scene.read().reshape(-1, scene.bands)))
peer = partial(torch_unet.train, components[train.flat], train.ids - 1)


def fit(recipe: str, epochs: int = EPOCHS) -> hsijax.Model:
    settings = {"classifier.epochs": epochs, "classifier.least_steps": 0}
    if not recipe.endswith("-paper"):
        settings["views.reduced.mnf.components"] = 30  # as many as the published form has
    return hsijax.fit(scene, train, recipe, settings=settings, estimate=False)


sides = [partial(fit, name) for name in ("unet-paper", "unet", "ceu-net")]
models = [side() for side in sides]  # which compiles them
ours = hsijax.predict(models[0], scene).classes.flat[test.flat]
theirs = peer(EPOCHS, True)[1](torch.tensor(components[test.flat])).argmax(1).numpy() + 1
dense, paper, single, experts = alternate(lambda: peer(EPOCHS, True)[0], *sides)
print_header(
    f"{EPOCHS} epochs", "PyTorch, dense", "unet-paper", "Ratio", "unet", "ceu-net", "Ratio"
)
print_row("Seconds", dense, paper, dense / paper, single, experts, experts / single)
print_row("OA", *(100 * float(np.mean(ids == test.ids)) for ids in (theirs, ours)), *[""] * 4)

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    np.save(folder / "cube", scene.read())
    np.save(folder / "train", train.to_array())
    np.save(folder / "few", hsijax.splits.per_class(truth, 35).train.to_array())
    classify = partial(
        hsijax_command, "classify", folder / "cube.npy", "-o", folder / "out", "--overwrite"
    )
    whole = ("--labels", folder / "train.npy", "--recipe", "unet-paper")
    classify(*whole, "--set", "classifier.epochs=1")  # fills the compilation cache
    published = 150 / 3 * float(np.median([peer(3, False)[0] for _ in range(3)]))
    print_header("150 epochs of unet-paper", "PyTorch, 3 x 3, s", "Whole command, s", "Ratio")
    for flag in ("--estimate", "--no-estimate"):
        seconds = classify(*whole, flag).seconds
        print_row(flag, published, seconds, published / seconds)
    print_header("Patches of 25 x 25, two steps", "Seconds", "Peak, GB")
    brief = ("--labels", folder / "few.npy", "--set", "classifier.epochs=1")
    print_row("hybridsn-paper", *classify(*brief, "--recipe", "hybridsn-paper"))
