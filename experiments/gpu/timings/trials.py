"""A whole sweep of ``ss-mlp`` on Indian Pines, against a loop in PyTorch.

Both train the same network on the same splits for the same epochs, keep the best of each trial, and
classify the scene. The loop's trials all take as long, so a few are run and scaled.
"""

from functools import partial

import numpy as np
import torch

import hsijax
from experiments.benchmarks import torch_ss_mlp
from experiments.benchmarks.timing import alternate, timed
from experiments.gpu.figures import READY, Figure, Figures
from experiments.gpu.scenes import accuracy, indian_pines
from experiments.gpu.timings import peer
from hsijax.sweeps.design import Design

LOOPED, VALIDATION = 2, 35


def run(tiny: bool) -> Figures:
    (scene, truth), (trials, epochs) = indian_pines(), (4, 50) if tiny else (256, 100)
    cube = scene.read()
    cube = (cube - cube.mean(axis=(0, 1))) / cube.std(axis=(0, 1))
    design = Design((15,), (), VALIDATION, None, None, None, 0)
    splits = [design.draw(truth, design.levels[0], trial) for trial in range(LOOPED)]
    stopping = {"epochs": epochs, "patience": epochs, "monitor": "accuracy"}
    settings = {f"classifier.{key}": value for key, value in stopping.items()}
    sweep = partial(hsijax.sweep, scene, truth, "ss-mlp", settings=settings)

    def ours() -> float:
        rows = sweep(trials=trials, validation_per_class=VALIDATION).rows
        return 100 * float(np.mean([row["oa"] for row in rows if row["recipe"] == "ss-mlp"]))

    def looped() -> float:
        scores = []
        torch.manual_seed(0)
        for train, validation, test in splits:
            assert validation is not None
            found = torch_ss_mlp.probabilities(cube, train, validation, epochs, peer.DEVICE)
            scores.append(accuracy(found.argmax(axis=-1) + 1, test))
        return float(np.mean(scores))

    first, score = timed(ours)
    yield Figure("hsijax's first call, s", first)
    yield Figure("hsijax's mean accuracy, %", score)
    yield Figure("points from PyTorch's", abs(looped() - score), most=10)
    yield READY
    own, other = np.multiply(alternate(ours, looped), [1, trials / LOOPED])
    yield Figure(f"hsijax, {trials} trials, s", own)
    yield Figure(f"PyTorch, {LOOPED} trials scaled to {trials}, s", other)
    yield Figure("times as fast as the loop", other / own, floor=20, goal=100)
