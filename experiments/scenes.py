"""The scenes with a ground truth, and three ways of labelling them as people do."""

import csv
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.io import loadmat
from scipy.ndimage import binary_dilation

import hsijax
from experiments.tables import data_folder
from hsijax import Labels, Scene
from hsijax.io.cubes.wavelength_tables import read_wavelengths
from hsijax.pipeline.preparation.prepared_scene import prepare
from hsijax.splits import Split, per_class
from hsijax.sweeps.design import Design, Level

#: The stems of the files, by title. No shipped weights were trained on these.
HYPERSPECTRAL = {
    "Indian Pines": "indian_pines",
    "Salinas-A": "salinas_a",
    "Pavia University, a crop": "pavia_crop",
    "Potsdam": "potsdam",
    "NEON, Ordway-Swisher": "neon_osbs",
}
SUITE = HYPERSPECTRAL | {
    "Slovenia, Sentinel-2": "slovenia_a",
    "Amazon, Sentinel-2": "amazon_s2",
    "North Carolina, Landsat": "landsat_nc",
}
#: Outside the suite, but watched during tuning.
OTHERS = {
    "Jasper Ridge": "jasper_ridge",
    "Slovenia, a second date": "slovenia_b",
    "Salami, day 1": "salami_day01",
    "Salami, day 13": "salami_day13",
    "Houston, a table of spectra": "houston_pixels",
    "Powders, a laboratory scan": "hacarus_powders",
}
#: No setting, and no interval's width, was chosen with these in sight.
UNSEEN = {
    "Coffee, a laboratory scan": "hacarus_coffee",
    "Salinas, three components": "salinas_pca3",
    "A forest, a table of spectra": "forest_pixels",
}
FIRST_SEED = 1000  # no setting was tuned on the draws from here on
_LEAST_CLASS = 10  # pixels
_SALINAS_DROPS = np.r_[107:112, 153:167, 223]  # of AVIRIS's bands
_PATCHES, _SIDE, _BUFFER = 3, 4, 2


class Labelled(NamedTuple):
    scene: Scene
    truth: Labels
    groups: np.ndarray | None = None  # each pixel's polygon or crown


def load(stem: str) -> Labelled:
    if stem == "indian_pines":
        return Labelled(*hsijax.datasets.indian_pines())
    if not (data := data_folder()):
        raise SystemExit(f"{stem} needs HSIJAX_TEST_DATA. CONTRIBUTING.md lists its files.")
    if stem == "jasper_ridge":
        folder = data / "labelled" / stem
        largest = loadmat(folder / "end4.mat")["A"].argmax(axis=0).reshape(100, 100, order="F")
        scene = hsijax.read_scene(folder / "jasperRidge2_R198.mat")
        return Labelled(scene, Labels.from_array(largest + 1))
    with np.load(data / f"suite/{stem}.npz") as file:
        arrays = dict(file)
    cube, valid = arrays["cube"].astype(np.float32), arrays.get("valid", np.True_)
    cube[~valid] = np.nan
    centres = arrays["wavelengths"] if "wavelengths" in arrays else _centres(data, stem)
    truth = Labels.from_array(arrays["truth"] * valid)
    truth = truth.take(np.bincount(truth.ids)[truth.ids] >= _LEAST_CLASS)
    return Labelled(Scene.from_array(cube, wavelengths=centres), truth, arrays.get("group"))


def neon_crowns(folder: Path) -> Any:
    """One layer, with each crown's species as ``taxonID``."""
    import geopandas

    with (folder / "train_data.csv").open(encoding="utf-8") as file:
        species = {row["indvdID"]: row["taxonID"] for row in csv.DictReader(file)}
    crowns = geopandas.read_file(folder / "train_OSBS.shp")
    return crowns.assign(taxonID=crowns["indvdID"].map(species)).dropna(subset="taxonID")


def at_hand(stems: dict[str, str]) -> dict[str, str]:
    """Without the real files, Indian Pines alone."""
    return {name: stem for name, stem in stems.items() if data_folder() or stem == "indian_pines"}


def points(truth: Labels, groups: np.ndarray | None, seed: int, count: int = 10) -> Split:
    """``count`` pixels a class. Where it has groups, from half of them, and the others test."""
    if groups is None:
        return per_class(truth, count, seed=seed)
    rng, group = np.random.default_rng(seed), groups[truth.rows, truth.cols]
    train, test = np.zeros((2, len(truth)), bool)
    for own in truth.holds(truth.classes).T:
        drawn = rng.permutation(np.unique(group[own]))
        taught = own & np.isin(group, drawn[: (len(drawn) + 1) // 2])
        train[rng.permutation(np.flatnonzero(taught))[:count]] = True
        test |= own & ~taught
    return Split(truth.take(train), None, truth.take(test))


def patches(truth: Labels, groups: np.ndarray | None, seed: int) -> Split:
    """Three whole groups a class, at most half of them. Or three squares, with a buffer."""
    rng, train = np.random.default_rng(seed), np.zeros(len(truth), bool)
    for own in truth.holds(truth.classes).T:
        if groups is not None:
            group = groups[truth.rows, truth.cols]
            drawn = rng.permutation(np.unique(group[own]))
            train |= own & np.isin(group, drawn[: np.clip(len(drawn) // 2, 1, _PATCHES)])
            continue
        for k in rng.choice(np.flatnonzero(own), _PATCHES, replace=False):
            square = hsijax.Window(truth.rows[k] - 1, truth.cols[k] - 1, _SIDE, _SIDE)
            train |= own & square.holds(truth.rows, truth.cols)
    near = truth.take(train).to_array() > 0
    if groups is None:
        near = binary_dilation(near, np.ones((3, 3), bool), _BUFFER)
    return Split(truth.take(train), None, truth.take(~near[truth.rows, truth.cols]))


def uneven(truth: Labels, groups: np.ndarray | None, seed: int) -> Split:
    """The ``patches``, of which a random half of the classes keep only two pixels."""
    rng, split = np.random.default_rng([seed, 1]), patches(truth, groups, seed)
    train, kept = split.train, np.ones(len(split.train), bool)
    for class_id in rng.permutation(train.classes)[: len(train.classes) // 2]:
        kept[rng.permutation(np.flatnonzero(train.ids == class_id))[2:]] = False
    return split._replace(train=train.take(kept))


LABELLINGS = {"points": points, "patches": patches, "uneven": uneven}


@dataclass(frozen=True)
class Points(Design):
    """``points``, as the design of a sweep."""

    groups: np.ndarray | None = field(default=None, compare=False)

    def draw(self, truth: Labels, level: Level, trial: int) -> Split:
        if self.groups is None or level.per_class is None:
            return super().draw(truth, level, trial)
        return points(truth, self.groups, self.seed_of(trial), level.per_class)


def _centres(data: Path, stem: str) -> np.ndarray | None:
    """Of the scenes whose files have none."""
    if stem == "potsdam":
        tiles = hsijax.read_scene(data / "labelled/enmap_potsdam/images")
        return prepare(tiles).source.wavelengths
    if stem == "salinas_a":
        return np.delete(read_wavelengths(data / "bands/aviris_bands.hdr")[0], _SALINAS_DROPS)
    return None
