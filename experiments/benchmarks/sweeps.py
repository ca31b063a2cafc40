"""Sweeps as whole commands: against a loop of peers, against one run, and their memory."""

import statistics
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import hsijax
from experiments.benchmarks import densecrf
from experiments.benchmarks.command import hsijax_command
from experiments.benchmarks.timing import timed
from experiments.tables import print_header, print_row

PEER_TRIALS = 3
STOPPING = "classifier.monitor=accuracy"  # as the peer has it


def against_peers(folder: Path) -> None:
    from experiments.benchmarks import torch_ss_mlp  # late, so that pydensecrf's workers skip it

    scene, truth = hsijax.datasets.indian_pines()
    cube = scene.read()
    cube = (cube - cube.mean(axis=(0, 1))) / cube.std(axis=(0, 1))
    options = "--recipe", "ss-mlp-crf", "--per-class", 15, "--validation-per-class", 35
    ours = hsijax_command(
        "sweep", "indian-pines", *options, "--set", STOPPING, "-o", folder
    ).seconds
    seconds, scores = [], []
    with densecrf.workers() as pool:
        for seed in range(PEER_TRIALS):
            train, held, test = hsijax.splits.per_class(truth, 15, validation=35, seed=seed)
            assert held is not None
            model = hsijax.fit(
                scene,
                train,
                "ss-mlp",
                validation_labels=held,
                seed=seed,
                settings=[STOPPING],
                estimate=False,
            )
            epochs = model.record["classifier"]["epochs run"]
            training, probabilities = timed(
                partial(torch_ss_mlp.probabilities, cube, train, held, epochs)
            )
            unary = densecrf.unary_of(probabilities)
            search, best = timed(
                partial(densecrf.search, pool, unary, (held.rows, held.cols, held.ids - 1))
            )
            seconds.append(training + search)
            scores.append(
                np.mean(
                    densecrf.marginals(unary, *best)[:, test.rows, test.cols].argmax(axis=0) + 1
                    == test.ids
                )
            )
    own = [r["oa"] for r in hsijax.load_sweep(folder).rows if r["recipe"] == "ss-mlp-crf"][
        :PEER_TRIALS
    ]
    theirs = 30 * statistics.median(seconds)
    print_header("30 trials of ss-mlp-crf", "Seconds", f"OA of the first {PEER_TRIALS}")
    print_row("PyTorch and pydensecrf, scaled", theirs, 100 * np.mean(scores))
    print_row("hsijax, the whole command", ours, 100 * np.mean(own))
    print(f"\n{theirs / ours:.1f}x")


def against_one_run(folder: Path) -> None:
    def sweep(trials: int) -> tuple[float, float]:
        return hsijax_command(
            "sweep", "indian-pines", "--trials", trials, "-o", folder / "sweep", "--overwrite"
        )

    def classify() -> tuple[float, float]:
        return hsijax_command("demo", "-o", folder / "demo", "--overwrite")

    classify(), sweep(2)  # they fill the compilation cache
    one, thirty = np.median([(classify(), sweep(30)) for _ in range(3)], axis=0)
    print_header("auto at 15 a class", "Seconds", "Peak, GB")
    for name, usage in (("One run", one), ("30 trials", thirty), ("300 trials", sweep(300))):
        print_row(name, *usage)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        against_peers(Path(name) / "peers")
        against_one_run(Path(name))
