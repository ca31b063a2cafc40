"""``auto`` on Indian Pines, and on a flight line made of it, against this machine's own CPU.

A timing is of ``fit`` and ``predict`` with their defaults, from the array in memory to the classes.
"""

from functools import cache, partial

import numpy as np

import hsijax
from experiments.benchmarks.timing import alternate, timed
from experiments.gpu.figures import READY, Figure, Figures
from experiments.gpu.scenes import accuracy, alike, flight_line
from experiments.gpu.workers import ON_CPU, Worker

_scene = cache(flight_line)


def run(tiny: bool) -> Figures:
    line = (8, 1) if tiny else (25, 4)  # eight repeats are the fewest that are not fitted whole
    with Worker(ON_CPU) as cpu:
        for name, repeats in {"Indian Pines": (1, 1), "the line": line}.items():
            cpu.begin(mapped, *repeats)
            (first, own), test = timed(partial(mapped, *repeats)), _scene(*repeats)[2]
            yield Figure(f"{name}: the first call, s", first)
            yield Figure(f"{name}: accuracy, %", accuracy(own, test), least=85)
            yield Figure(f"{name}: % of pixels as on the CPU", alike(own, cpu.result()), least=98)
        yield READY
        sides = partial(mapped, *line), partial(cpu.call, mapped, *line)
        device, host = alternate(*sides, repeats=1 if tiny else 3)
    yield Figure("pixels of the line", own.size)
    yield Figure("the accelerator's path, s", device)
    yield Figure("the CPU's path, s", host)
    yield Figure("times as fast as the CPU", host / device, floor=3, goal=20)


def mapped(down: int, across: int) -> np.ndarray:
    scene, train, _ = _scene(down, across)
    return hsijax.predict(hsijax.fit(scene, train), scene).classes
