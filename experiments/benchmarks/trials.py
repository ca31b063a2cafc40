"""32 trials of ``ss-mlp`` under one ``vmap``, against PyTorch in a loop and under its own.

Every side trains the same network on the same splits for 100 epochs, keeps the best of each trial,
and classifies the scene. hsijax's time is that of a whole ``sweep``, once it is compiled.
"""

import numpy as np
import torch

import hsijax
from experiments.benchmarks import torch_ss_mlp, torch_trials
from experiments.benchmarks.timing import alternate, timed
from experiments.tables import print_header, print_row
from hsijax.ops import accelerator_path
from hsijax.sweeps.design import Design

TRIALS, EPOCHS, LOOPED = 32, 100, 8

scene, truth = hsijax.datasets.indian_pines()
cube = scene.read()
cube = (cube - cube.mean(axis=(0, 1))) / cube.std(axis=(0, 1))
design = Design((15,), (), 35, None, None, None, 0)
splits = [design.draw(truth, design.levels[0], trial) for trial in range(TRIALS)]
classes = np.full(cube[..., 0].size, -1)
classes[truth.flat] = truth.ids - 1


def accuracy(maps: np.ndarray) -> float:
    tests = (split.test.flat for split in splits)
    return float(np.mean([np.mean(m[at] == classes[at]) for m, at in zip(maps, tests)]))  # noqa: B905


def ours(together: bool = True) -> float:
    stopping = {"epochs": EPOCHS, "patience": EPOCHS, "monitor": "accuracy"}
    settings = {f"classifier.{key}": value for key, value in stopping.items()}
    with accelerator_path(together):
        result = hsijax.sweep(
            scene, truth, "ss-mlp", trials=TRIALS, validation_per_class=35, settings=settings
        )
    return float(np.mean([row["oa"] for row in result.rows if row["recipe"] == "ss-mlp"]))


def looped() -> float:
    maps = [torch_ss_mlp.probabilities(cube, a, b, EPOCHS) for a, b, _ in splits[:LOOPED] if b]
    return accuracy(np.argmax(maps, axis=-1).reshape(LOOPED, -1))


def mapped() -> float:
    train, held = (torch.tensor(np.array([s[k].flat for s in splits])) for k in (0, 1))  # type: ignore[union-attr]
    pixels, answers = torch.tensor(cube).flatten(0, 1), torch.tensor(classes)
    return accuracy(torch_trials.classes_of_all(pixels, train, held, answers, EPOCHS).numpy())


sides = {
    "hsijax, one vmap": ours,
    "hsijax, a thread a core": lambda: ours(together=False),
    "PyTorch, torch.func.vmap": mapped,
    f"PyTorch, a loop of {LOOPED}, scaled": looped,
}
firsts = [timed(side) for side in sides.values()]
times = np.multiply(alternate(*sides.values()), [1, 1, 1, TRIALS / LOOPED])
print_header("32 trials", "Seconds", "Over the first", "OA", "First call, s")
for name, seconds, (first, score) in zip(sides, times, firsts, strict=True):
    print_row(name, seconds, seconds / times[0], 100 * score, first)
