"""A second process loads the programs that the first one stored, as a second command does."""

import tempfile
from pathlib import Path

import numpy as np

import hsijax
from experiments.gpu.figures import Figure, Figures
from experiments.gpu.scenes import crop
from experiments.gpu.workers import Worker
from hsijax.cli.common.compilation import cache_compilations

RECIPE = {"views": {"reduced": [{"kind": "mnf", "components": 8}]}, "classifier": "kernel_ridge"}


def run() -> Figures:
    maps, files = [], []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(2):
            with Worker({"HSIJAX_CACHE": folder, "JAX_COMPILATION_CACHE_DIR": ""}) as worker:
                maps.append(worker.call(probabilities))
            # A program that is compiled again under another key gets a new name.
            files.append({path.name for path in Path(folder).rglob("*-cache")})
    yield Figure("programs stored", len(files[0]), least=1)
    yield Figure("programs compiled again", len(files[1] - files[0]), most=0)
    yield Figure("largest gap in a probability", np.abs(maps[0] - maps[1]).max(), most=1e-3)


def probabilities() -> np.ndarray:
    cache_compilations()
    scene, train = crop().scene, crop().split()[0]
    return hsijax.predict(hsijax.fit(scene, train, RECIPE, estimate=False), scene).probabilities
