"""The CRF search on Indian Pines, against a pydensecrf loop over the same grid."""

from dataclasses import replace

import numpy as np

import hsijax
from experiments.benchmarks import densecrf
from experiments.benchmarks.timing import timed
from experiments.tables import print_header, print_row


def main() -> None:
    scene, truth = hsijax.datasets.indian_pines()
    train, validation, test = hsijax.splits.per_class(truth, 15, validation=35)
    assert validation is not None
    held = validation.rows, validation.cols, validation.ids - 1

    def fit(recipe: str) -> hsijax.Model:
        return hsijax.fit(scene, train, recipe, validation_labels=validation, estimate=False)

    probabilities = hsijax.predict(replace(fit("ss-mlp"), temperature=1.0), scene).probabilities
    unary = densecrf.unary_of(probabilities)
    first = fit("ss-mlp-crf").record["seconds"]["smoother"]
    rounds = []
    with densecrf.workers() as pool:
        list(pool.map(densecrf.unary_of, [probabilities] * 4))  # starts the workers
        for _ in range(3):
            seconds, best = timed(lambda: densecrf.search(pool, unary, held, shortcuts=True))
            model = fit("ss-mlp-crf")
            rounds.append((seconds, model.record["seconds"]["smoother"]))
        whole = timed(lambda: densecrf.search(pool, unary, held))[0]
    theirs, ours = np.median(rounds, axis=0)

    print_header("Search", "Seconds", "Weight", "Sigma", "Validation OA", "Test OA")
    chosen = model.stages()["smoother"]
    for name, seconds, pair, classes in (
        ("pydensecrf", theirs, best, densecrf.marginals(unary, *best).argmax(axis=0) + 1),
        ("hsijax", ours, (chosen["weight"], chosen["sigma"]), hsijax.predict(model, scene).classes),
    ):
        print_row(
            name,
            seconds,
            *pair,
            *(100 * np.mean(classes[p.rows, p.cols] == p.ids) for p in (validation, test)),
        )
    print(f"\n{theirs / ours:.1f}x; {whole / ours:.1f}x if the peer takes no shortcut.")
    print(f"With compilation, the first search took {first:.1f} s.")


if __name__ == "__main__":
    main()
