"""The table of the recipe `auto`: accuracy, honesty of the estimate, and calibration.

    python experiments/default_accuracy.py [--draws 10] [--data FOLDER]

Indian Pines needs no files. FOLDER holds the other scenes, as CONTRIBUTING.md lists them.
"""

import argparse
import os
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import hsijax
from hsijax import Labels, Scene
from hsijax.splits import Split, per_class

COLUMNS = ("OA", "AA", "Estimated AA", "Calibration error", "RBF SVM, OA")


def measure(scene: Scene, split: Split, seed: int) -> list[float]:
    train, _, test = split
    model = hsijax.fit(scene, train, "auto", seed=seed)
    result = hsijax.predict(model, scene)
    predicted, confidence = (x[test.rows, test.cols] for x in (result.classes, result.confidence))
    scores = hsijax.metrics.score(test.ids, predicted)
    error = hsijax.metrics.calibration_error(confidence, predicted == test.ids)

    cube = scene.read()[..., model.bands.kept]
    grid = {"svc__C": [1, 10, 100, 1000], "svc__gamma": np.array([0.03, 0.3, 3]) / cube.shape[-1]}
    svm = GridSearchCV(make_pipeline(StandardScaler(), SVC()), grid, cv=3)
    svm.fit(cube[train.rows, train.cols], train.ids)
    assert model.estimate is not None
    return [
        scores.oa,
        scores.aa,
        model.estimate["aa"],
        error,
        svm.score(cube[test.rows, test.cols], test.ids),
    ]


def other_scenes(data: Path) -> Iterator[tuple[str, Scene, Labels]]:
    potsdam, salinas, jasper = (
        data / "labelled" / n for n in ("enmap_potsdam", "salinas_a", "jasper_ridge")
    )
    scene = hsijax.read_scene(potsdam / "images")
    yield "Potsdam tiles", scene, hsijax.read_labels(potsdam / "labels", scene)
    scene = hsijax.read_scene(salinas / "SalinasA_corrected.mat")
    yield "Salinas-A", scene, hsijax.read_labels(salinas / "SalinasA_gt.mat", scene)
    largest = loadmat(jasper / "end4.mat")["A"].argmax(axis=0).reshape(100, 100, order="F")
    yield (
        "Jasper Ridge",
        hsijax.read_scene(jasper / "jasperRidge2_R198.mat"),
        Labels.from_array(largest + 1),
    )


def cases(draws: int, data: Path | None) -> Iterator[tuple[str, str, Scene, list[Split]]]:
    def drawn(truth: Labels, count: int) -> list[Split]:
        return [per_class(truth, count, seed=seed) for seed in range(draws)]

    scene, truth = hsijax.datasets.indian_pines()
    for count in (5, 10, 15, 50):
        yield scene.name, f"{count} a class", scene, drawn(truth, count)
    if data:
        test = truth.without(
            hsijax.read_labels(data / "labelled/indian_pines/indianpines_disjoint_dset.mat")
        )
        yield (
            scene.name,
            "DASE mask",
            scene,
            [Split(truth.without(test), None, test)] * min(draws, 3),
        )
        for name, scene, truth in other_scenes(data):
            for count in (10, 50):
                yield name, f"{count} a class", scene, drawn(truth, count)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--data", type=Path, default=os.environ.get("HSIJAX_TEST_DATA"))
    options = parser.parse_args()
    warnings.simplefilter("ignore", hsijax.HsijaxWarning)
    print("| Scene | Labels | " + " | ".join(COLUMNS) + " |\n" + "|---" * (len(COLUMNS) + 2) + "|")
    for name, labels, scene, splits in cases(options.draws, options.data):
        rows = 100 * np.array([measure(scene, split, seed) for seed, split in enumerate(splits)])
        oa, aa, estimate, error, svm = rows.mean(axis=0)
        cells = [name, labels, f"{oa:.1f} ± {rows[:, 0].std():.1f}", f"{aa:.1f}", f"{estimate:.1f}"]
        print("|", " | ".join([*cells, f"{error / 100:.3f}", f"{svm:.1f}"]), "|", flush=True)


if __name__ == "__main__":
    main()
