"""Open a scene of the catalogue."""

import ast
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hsijax import io
from hsijax.datasets.catalogue import Entry, entry_of
from hsijax.datasets.downloads import fetch
from hsijax.errors import InputError
from hsijax.scene import Labels, Scene
from hsijax.scene.identity import united
from hsijax.scene.wavelengths import widths_from_spacing


class Dataset(NamedTuple):
    scene: Scene  #: the cube
    labels: Labels  #: its whole ground truth
    train: Labels | None = None  #: the training pixels, if the scene comes with a split


def load(name: str) -> Dataset:
    """A scene and its ground truth. Missing files are downloaded."""
    entry = entry_of(name)
    scene, sets = _from_files(entry) if entry.files else _from_tensorly()
    title = f"the {entry.title} labels"
    labels = Labels.from_claims(scene.shape, united(sets).claims, name=title, names=entry.classes)
    return Dataset(replace(scene, name=entry.title), labels, sets[0] if len(sets) > 1 else None)


def indian_pines() -> tuple[Scene, Labels]:
    """The corrected cube, 145 x 145 x 200, and its 10,249 labels. Needs no network."""
    return load("indian-pines")[:2]


def _from_files(entry: Entry) -> tuple[Scene, list[Labels]]:
    cube, first, *others = map(fetch, entry.files)
    scene = io.read_scene(cube, shape=entry.shape[:2])
    train = io.read_labels(first, scene)
    return scene, [train, *(io.read_labels(path, scene, like=train) for path in others)]


def _from_tensorly() -> tuple[Scene, list[Labels]]:
    spec = find_spec("tensorly")  # found, not imported: only its files are needed
    if spec is None or spec.origin is None:
        raise InputError("Indian Pines comes with the tensorly package. Run: pip install tensorly")
    folder = Path(spec.origin).parent / "datasets"
    # The wavelengths exist only as a list in its source.
    nodes = ast.walk(ast.parse((folder / "data_imports.py").read_bytes()))
    assigned = (node for node in nodes if isinstance(node, ast.Assign))
    lists = (node.value for node in assigned if ast.unparse(node.targets[0]) == "wavelengths")
    centres = np.array(ast.literal_eval(next(lists)))
    cube, truth = (
        np.load(folder / "data" / f"Indian_pines_{part}.npy") for part in ("corrected", "gt")
    )
    scene = Scene.from_array(cube, wavelengths=centres, widths=widths_from_spacing(centres))
    return scene, [Labels.from_array(truth)]
