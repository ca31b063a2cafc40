"""The peer of whole commands: a scikit-learn forest, from file to file through rasterio.

python forest.py classify CUBE LABELS.csv MAP.tif
python forest.py predict FOREST.joblib FOLDER CUBE...
"""

import sys
import warnings
from pathlib import Path

import joblib
import numpy as np
import rasterio
from rasterio.windows import Window
from sklearn.ensemble import RandomForestClassifier

_BLOCK_PIXELS = 2**16


def fitted(spectra: np.ndarray, ids: np.ndarray) -> RandomForestClassifier:
    return RandomForestClassifier(200, n_jobs=-1, random_state=0).fit(spectra, ids)


def classify(cube: str, labels: str, output: str) -> None:
    rows, cols, ids = np.loadtxt(labels, int, delimiter=",").T
    with rasterio.open(cube) as source:
        spectra = np.empty((len(ids), source.count), np.float32)
        for window in _blocks(source):
            down = rows - window.row_off
            if (inside := (down >= 0) & (down < window.height)).any():
                spectra[inside] = source.read(window=window)[:, down[inside], cols[inside]].T
    _write_map(fitted(spectra, ids), cube, Path(output))


def predict(saved: str, folder: str, *cubes: str) -> None:
    forest = joblib.load(saved)
    for cube in cubes:
        _write_map(forest, cube, Path(folder) / Path(cube).name)


def _blocks(source: rasterio.DatasetReader) -> list[Window]:
    height = max(_BLOCK_PIXELS // source.width, 1)
    tops = range(0, source.height, height)
    return [Window(0, top, source.width, min(height, source.height - top)) for top in tops]


def _write_map(forest: RandomForestClassifier, cube: str, output: Path) -> None:
    with rasterio.open(cube) as source:
        place = {key: source.profile[key] for key in ("width", "height", "crs", "transform")}
        with rasterio.open(output, "w", count=1, dtype="uint8", **place) as target:
            for window in _blocks(source):
                values = source.read(window=window)
                pixels = np.ascontiguousarray(values.reshape(source.count, -1).T, np.float32)
                classes = forest.predict(pixels).reshape(values.shape[1:])
                target.write(classes.astype(np.uint8), 1, window=window)


if __name__ == "__main__":
    warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
    if sys.argv[1] == "classify":
        classify(*sys.argv[2:])
    else:
        predict(*sys.argv[2:])
