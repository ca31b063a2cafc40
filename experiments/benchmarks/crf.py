"""Thirty CRF iterations against pydensecrf, under transformations, and at ten times the pixels."""

import os
import statistics
import subprocess
import sys
from functools import partial
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import softmax

import hsijax
from experiments.benchmarks import densecrf
from experiments.benchmarks.timing import alternate, timed
from experiments.tables import print_header, print_row

SHAPES = ((145, 145, 16), (610, 340, 9), (512, 217, 16))
SIGMAS = (1.0, 3.0, 10.0)


def noisy_fields(rows: int, cols: int, classes: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    fields = rng.integers(classes, size=(rows // 30 + 1, cols // 30 + 1))
    truth = fields.repeat(30, axis=0).repeat(30, axis=1)[:rows, :cols]
    logits = 2 * np.eye(classes)[truth] + rng.normal(size=(rows, cols, classes))
    return softmax(logits, axis=-1).astype(np.float32)


def inside_jit(sigma: float) -> Any:
    """As a caller would write it, with its settings as constants."""
    return jax.jit(lambda probabilities: hsijax.ops.mean_field(probabilities, 3.0, sigma, 30))


def against_the_peer() -> None:
    print_header(
        "Scene", "Sigma", "pydensecrf, s", "In jit, s", "Ratio", "First call, s", "Same, %"
    )
    ratios = []
    for shape, sigma in product(SHAPES[:2], SIGMAS):
        probabilities = noisy_fields(*shape)
        peer = partial(densecrf.marginals, densecrf.unary_of(probabilities), 3.0, sigma)
        ours = partial(inside_jit(sigma), probabilities)
        first, marginals = timed(ours)
        same = np.mean(np.argmax(marginals, axis=-1) == peer().argmax(axis=0))
        theirs, own = alternate(peer, ours, repeats=9)
        ratios.append(theirs / own)
        print_row(named(shape), sigma, theirs, own, ratios[-1], first, f"{100 * same:.1f}")
    cores, mean = len(os.sched_getaffinity(0)), statistics.geometric_mean(ratios)
    print(f"\nOn {cores} cores: geometric mean {mean:.2f}x, worst {min(ratios):.2f}x", flush=True)


def against_the_direct_call() -> None:
    """The time of one image. Under ``vmap`` there are four, or four weights."""
    print_header("Scene", "Sigma", "Direct, s", "In jit", "vmap", "vmap, weights", "Traced sigma")
    ratios, traced = [], jax.jit(hsijax.ops.mean_field)
    for shape, sigma in product(SHAPES, (1.0, 2.0, 3.0, 5.0, 10.0)):
        image = jnp.asarray(noisy_fields(*shape))
        crf = partial(hsijax.ops.mean_field, sigma=sigma)
        sides = [
            partial(crf, image),
            partial(inside_jit(sigma), image),
            partial(jax.jit(jax.vmap(crf)), jnp.stack([image] * 4)),
            partial(jax.jit(jax.vmap(crf, (None, 0))), image, jnp.arange(1.0, 5.0)),
            partial(traced, image, 3.0, sigma),
        ]
        alternate(*sides, repeats=1)  # which compiles them
        direct, *others = np.divide(alternate(*sides, repeats=7), [1, 1, 4, 4, 1])
        ratios.append(np.divide(others, direct))
        print_row(named(shape), sigma, direct, *ratios[-1])
    print_row("The worst", "", "", *np.max(ratios, axis=0))


def named(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))


def at_ten_times_the_pixels() -> None:
    print_header("Sigma", "Time a pixel, 459 x 459 over 145 x 145", "Memory a pixel")
    scenes = [noisy_fields(side, side, 16) for side in (145, 459)]
    for sigma in SIGMAS:
        crf = jax.jit(partial(hsijax.ops.mean_field, weight=3.0, sigma=sigma))
        programs = [crf.lower(scene).compile() for scene in scenes]
        seconds = alternate(*map(partial, programs, scenes), repeats=7)
        needs = [program.memory_analysis() for program in programs]
        memory = [
            n.temp_size_in_bytes + n.argument_size_in_bytes + n.output_size_in_bytes
            for n in needs
            if n
        ]
        print_row(
            sigma,
            *(
                large / small * scenes[0].size / scenes[1].size
                for small, large in (seconds, memory)
            ),
        )


if __name__ == "__main__":
    against_the_peer()
    if len(cores := os.sched_getaffinity(0)) > 1:
        against_the_direct_call()
        at_ten_times_the_pixels()
        sys.stdout.flush()
        os.sched_setaffinity(0, [min(cores)])  # a new process inherits it, and sizes its threads so
        subprocess.run([sys.executable, "-m", "experiments.benchmarks.crf"], check=True)
