"""The peer of whole commands: a scikit-learn forest, from file to file through rasterio.

python forest.py CUBE LABELS.csv MAP.tif
"""

import sys
import warnings

import numpy as np
import rasterio
from rasterio.windows import Window
from sklearn.ensemble import RandomForestClassifier

_BLOCK_PIXELS = 2**16


def fitted(spectra: np.ndarray, ids: np.ndarray) -> RandomForestClassifier:
    return RandomForestClassifier(200, n_jobs=-1, random_state=0).fit(spectra, ids)


def main(cube: str, labels: str, output: str) -> None:
    rows, cols, ids = np.loadtxt(labels, int, delimiter=",").T
    with rasterio.open(cube) as source:
        height = max(_BLOCK_PIXELS // source.width, 1)

        def block(top: int) -> tuple[Window, np.ndarray]:
            window = Window(0, top, source.width, min(height, source.height - top))
            return window, source.read(window=window)

        spectra = np.empty((len(ids), source.count), np.float32)
        for top in np.unique(rows // height) * height:
            inside = (top <= rows) & (rows < top + height)
            spectra[inside] = block(top)[1][:, rows[inside] - top, cols[inside]].T
        forest = fitted(spectra, ids)
        place = {key: source.profile[key] for key in ("width", "height", "crs", "transform")}
        with rasterio.open(output, "w", count=1, dtype="uint8", **place) as target:
            for window, values in map(block, range(0, source.height, height)):
                pixels = np.ascontiguousarray(values.reshape(source.count, -1).T, np.float32)
                classes = forest.predict(pixels).reshape(values.shape[1:])
                target.write(classes.astype(np.uint8), 1, window=window)


if __name__ == "__main__":
    warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
    main(*sys.argv[1:])
