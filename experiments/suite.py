"""The hyperspectral scenes with a ground truth that no shipped weights were trained on."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import hsijax
from experiments.tables import data_folder
from hsijax import Labels, Scene
from hsijax.io.bands.wavelength_tables import read_wavelengths
from hsijax.pipeline.fitting.preparing import PreparedScene
from hsijax.splits import Split
from hsijax.sweeps.design import Design, Level

FILES = {
    "Salinas-A": "salinas_a",
    "Pavia University, a crop": "pavia_crop",
    "Potsdam": "potsdam",
    "NEON, Ordway-Swisher": "neon_osbs",
}
_LEAST_CLASS = 10  # pixels
_SALINAS_DROPS = np.r_[107:112, 153:167, 223]  # of AVIRIS's bands


@dataclass(frozen=True)
class Points(Design):
    """Where labels have ``groups``, such as crowns, half of a class's train and the others test."""

    groups: np.ndarray | None = field(default=None, compare=False)

    def draw(self, truth: Labels, level: Level, trial: int) -> Split:
        if self.groups is None:
            return super().draw(truth, level, trial)
        rng, group = np.random.default_rng(self.seed_of(trial)), self.groups[truth.rows, truth.cols]
        train, test = np.zeros((2, len(truth)), bool)
        for own in truth.holds(truth.classes).T:
            groups = rng.permutation(np.unique(group[own]))
            taught = own & np.isin(group, groups[: (len(groups) + 1) // 2])
            train[rng.permutation(np.flatnonzero(taught))[: level.per_class]] = True
            test |= own & ~taught
        return Split(truth.take(train), None, truth.take(test))


def scenes() -> Iterator[tuple[str, Scene, Labels, np.ndarray | None]]:
    """Each with its name, its truth and any groups. Without the real files, Indian Pines alone."""
    yield "Indian Pines", *hsijax.datasets.indian_pines(), None
    if not (data := data_folder()):
        return
    for name, stem in FILES.items():
        with np.load(data / f"suite/{stem}.npz") as file:
            arrays = dict(file)
        cube = arrays["cube"].astype(np.float32)
        cube[~arrays.get("valid", np.ones(cube.shape[:2], bool))] = np.nan
        centres = arrays["wavelengths"] if "wavelengths" in arrays else _centres(data, stem)
        truth = Labels.from_array(arrays["truth"])
        truth = truth.take(np.bincount(truth.ids)[truth.ids] >= _LEAST_CLASS)
        yield name, Scene.from_array(cube, wavelengths=centres), truth, arrays.get("group")


def _centres(data: Path, stem: str) -> np.ndarray | None:
    """Of the two scenes whose files have none."""
    if stem == "potsdam":
        tiles = hsijax.read_scene(data / "labelled/enmap_potsdam/images")
        return PreparedScene(tiles).source.wavelengths
    return np.delete(read_wavelengths(data / "bands/aviris_bands.hdr")[0], _SALINAS_DROPS)
