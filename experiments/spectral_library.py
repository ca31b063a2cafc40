"""The EnMAP-Box's library of Berlin on the EnMAP tiles of Potsdam, against the spectral angle.

python -m experiments.spectral_library DATA
"""

import sys
from pathlib import Path

import numpy as np
from sklearn.metrics import accuracy_score, balanced_accuracy_score
from sklearn.preprocessing import normalize

import hsijax
from experiments.tables import print_header, print_row
from hsijax.bands.libraries import resampled

#: The library's spectra stand in runs of one cover. By the tiles' ids: roof, pavement, low
#: vegetation, tree, soil, pavement again (sports grounds and railways), and water.
COVERS = np.repeat([1, 2, 3, 4, 5, 2, 6], [23, 7, 18, 13, 4, 8, 2])
SEEDS = 5


def scores_on_potsdam(data: Path, seed: int) -> dict[str, tuple[float, float]]:
    """OA and AA in per cent, over all labelled pixels of the ten tiles."""
    berlin = hsijax.read_library(data / "formats/envi_library/library_berlin.sli")
    library = hsijax.Library.of(berlin.spectra, berlin.wavelengths, COVERS)
    tiles = sorted((data / "labelled/enmap_potsdam/images").glob("*.tif"))
    model = hsijax.fit(tiles, library, seed=seed)
    references = normalize(resampled(library, model.bands)[1])
    columns = []
    for tile in tiles:
        scene = hsijax.read_scene(tile)
        truth = hsijax.read_labels(tile.parents[1] / "labels" / tile.name, scene)
        pixels = model.bands.select(scene.read_pixels(truth.rows, truth.cols))
        mapped = hsijax.predict(model, scene).classes[truth.rows, truth.cols]
        columns.append([truth.ids, mapped, COVERS[(pixels @ references.T).argmax(axis=1)]])
    true, *found = np.hstack(columns)
    return {
        name: (100 * accuracy_score(true, own), 100 * balanced_accuracy_score(true, own))
        for name, own in zip(("hsijax", "angle"), found, strict=True)
    }


if __name__ == "__main__":
    print_header("Seed", "OA", "AA", "The angle's OA", "The angle's AA")
    for seed in range(SEEDS):
        scores = scores_on_potsdam(Path(sys.argv[1]), seed)
        print_row(seed, *scores["hsijax"], *scores["angle"])
