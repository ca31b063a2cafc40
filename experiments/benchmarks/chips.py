"""A step of ``DenseUNet`` against PyTorch's, and the memory of a sweep at ten times the chips."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np
import torch

import hsijax
from experiments.benchmarks.command import hsijax_command
from experiments.benchmarks.dense_step import Steps
from experiments.benchmarks.timing import alternate
from experiments.tables import print_header, print_row

SIDE, STEPS = 64, 8


def steps(spectral: int) -> None:
    sides = Steps(spectral=spectral)
    step = sides.theirs(torch.device("cpu"), lambda loss: loss)
    np.testing.assert_allclose(sides.ours(1), step().item(), rtol=1e-4)
    plain, state = jax.jit(sides.loop.step), jax.tree.map(jax.numpy.copy, sides.state)
    ways: dict[str, Callable[[], object]] = {
        "Eight steps in a call, as the recipe trains": partial(sides.together, STEPS),
        "A call for each step": partial(sides.ours, STEPS),
        "The same under a plain `jax.jit`": lambda: [
            plain(state, sides.batch) for _ in range(STEPS)
        ],
    }
    print_header(f"With `spectral={spectral}`", "PyTorch, ms", "hsijax, ms", "Ratio")
    for name, way in ways.items():
        jax.block_until_ready(way())
        other, own = alternate(lambda: [step() for _ in range(STEPS)], way, repeats=15)
        print_row(name, 1e3 * other / STEPS, 1e3 * own / STEPS, other / own)


def write_chips(folder: Path, count: int) -> None:
    """Random crops of Indian Pines in 32 bands, with full masks. One in five is a test chip."""
    scene, truth = hsijax.datasets.indian_pines()
    cube, masks, rng = scene.read()[..., 4:196:6], truth.to_array() + 1, np.random.default_rng(0)
    for k in range(count):
        top, left = rng.integers(145 - SIDE, size=2)
        part = hsijax.Window(top, left, SIDE, SIDE).slices
        image = np.float32(cube[part] + rng.normal(size=(SIDE, SIDE, 32)))
        for kind, values in {"images": image, "masks": masks[part]}.items():
            own = folder / ("train" if k % 5 else "test") / kind
            own.mkdir(parents=True, exist_ok=True)
            np.save(own / f"{k}.npy", values)


def memory(folder: Path) -> None:
    print_header("Command", "Chips", "Seconds", "Peak, GB")
    short = "--recipe", "dense-unet", "--set", "classifier.epochs=1", "--overwrite"
    for count in (100, 1000):
        write_chips(chips := folder / str(count), count)
        for command, more in {"classify": (), "sweep": ("--trials", 1)}.items():
            words = command, chips, "-o", chips / command, *short, *more
            if count == 100:
                hsijax_command(*words)  # fills the compilation cache
            print_row(f"`{command}`", count, *hsijax_command(*words))


if __name__ == "__main__":
    steps(spectral=0)
    steps(spectral=32)
    with tempfile.TemporaryDirectory() as name:
        memory(Path(name))
