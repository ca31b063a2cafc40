"""Scenes with several classes a pixel. The first truth is computed, and the others simulated."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import hsijax
from experiments.tables import data_folder
from hsijax import Labels, MultiLabels, Scene


def jasper_ridge(folder: Path) -> tuple[Scene, Labels]:
    """A class is present from an abundance of 0.2, which an unmixing algorithm estimated."""
    scene = hsijax.read_scene(folder / "jasperRidge2_R198.mat")
    path = folder / "end4.mat"
    return scene, hsijax.read_labels(path, scene, variable="A", multi_label=True, min_cover=0.2)


def coarsened(name: str, side: int) -> tuple[Scene, Labels]:
    """Means over blocks, with every class in the block. The background is a last class, "other"."""
    scene, truth, _ = hsijax.datasets.load(name)
    rows, cols = (n // side for n in scene.shape)

    def means(image: np.ndarray) -> np.ndarray:
        return image[: rows * side, : cols * side].reshape(rows, side, cols, side, -1).mean((1, 3))

    present = truth.to_array()[..., None] == [*truth.classes, 0]
    return Scene.from_array(means(scene.read())), MultiLabels.from_bands(
        means(present), min_cover=0
    )


def mixed_scenes(name: str = "indian-pines") -> Iterator[tuple[str, Scene, Labels, float]]:
    """Each with the share of its pixels that trains."""
    if data := data_folder():
        yield "Jasper Ridge", *jasper_ridge(data / "labelled/jasper_ridge"), 0.05
    for side in (3, 5):
        yield (
            f"{hsijax.datasets.entry_of(name).title}, {side} x {side}",
            *coarsened(name, side),
            0.25,
        )
