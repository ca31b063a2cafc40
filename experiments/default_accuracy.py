"""The recipe `auto`, its estimate and its calibration: python -m experiments.default_accuracy

Indian Pines needs no files. HSIJAX_TEST_DATA holds the other scenes, as CONTRIBUTING.md lists them.
"""

import argparse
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
from experiments import tables
from experiments.results import Row
from experiments.scenes import FIRST_SEED
from hsijax import Labels, Scene
from hsijax.splits import Split, given, per_class


def measure(scene: Scene, split: Split, seed: int) -> Iterator[Row]:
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
    honesty = {"calibration_error": error}
    if model.estimate:
        honesty["estimated_aa"] = model.estimate["aa"]
    yield {"method": "auto", "seed": seed, "oa": scores.oa, "aa": scores.aa} | honesty
    peer = svm.score(cube[test.rows, test.cols], test.ids)
    yield {"method": "RBF SVM", "seed": seed, "oa": peer}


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
        return [per_class(truth, count, seed=FIRST_SEED + k) for k in range(draws)]

    scene, truth = hsijax.datasets.indian_pines()
    for count in (5, 10, 15, 50):
        yield scene.name, f"{count} a class", scene, drawn(truth, count)
    if data:
        dase = given(truth, hsijax.read_labels(data / tables.DASE))
        yield scene.name, "DASE", scene, [dase] * min(draws, 3)
        for name, scene, truth in other_scenes(data):
            for count in (10, 50):
                yield name, f"{count} a class", scene, drawn(truth, count)


def scenes(options: argparse.Namespace) -> Iterator[Row]:
    for name, labels, scene, splits in cases(options.trials, tables.data_folder()):
        for seed, split in enumerate(splits, FIRST_SEED):
            yield from ({"case": f"{name}, {labels}"} | row for row in measure(scene, split, seed))


def blocks(options: argparse.Namespace) -> list[Row]:
    return tables.trials(options, "15 a class", per_class=15, trials=3 * options.trials)


if __name__ == "__main__":
    warnings.simplefilter("ignore", hsijax.HsijaxWarning)
    tables.run_parts(tables.parser(__doc__), "auto", {"scenes": scenes, "blocks": blocks})
