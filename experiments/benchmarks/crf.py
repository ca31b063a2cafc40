"""Thirty mean-field iterations against pydensecrf, and their cost at ten times the pixels."""

import statistics
from functools import partial

import jax
import numpy as np
from scipy.special import softmax

import hsijax
from experiments.benchmarks import densecrf
from experiments.benchmarks.timing import alternate, timed
from experiments.tables import print_header, print_row

SIGMAS = (1.0, 3.0, 10.0)


def noisy_fields(rows: int, cols: int, classes: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    fields = rng.integers(classes, size=(rows // 30 + 1, cols // 30 + 1))
    truth = fields.repeat(30, axis=0).repeat(30, axis=1)[:rows, :cols]
    logits = 2 * np.eye(classes)[truth] + rng.normal(size=(rows, cols, classes))
    return softmax(logits, axis=-1).astype(np.float32)


def against_the_peer() -> None:
    print_header(
        "Scene", "Sigma", "pydensecrf, s", "hsijax, s", "Ratio", "First call, s", "Same labels, %"
    )
    ratios = []
    for shape in ((145, 145, 16), (610, 340, 9)):
        probabilities = noisy_fields(*shape)
        for sigma in SIGMAS:
            peer = partial(densecrf.marginals, densecrf.unary_of(probabilities), 3.0, sigma)
            ours = partial(hsijax.ops.mean_field, probabilities, 3.0, sigma, 30)
            first, marginals = timed(ours)
            same = np.mean(np.argmax(marginals, axis=-1) == peer().argmax(axis=0))
            theirs, own = alternate(peer, ours, repeats=5)
            ratios.append(theirs / own)
            print_row(
                " x ".join(map(str, shape)),
                sigma,
                theirs,
                own,
                ratios[-1],
                first,
                f"{100 * same:.1f}",
            )
    print(f"\nGeometric mean: {statistics.geometric_mean(ratios):.2f}x")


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
    at_ten_times_the_pixels()
