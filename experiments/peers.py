"""Four classifiers of scikit-learn's, as an analyst would use them, on standardised bands."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import gaussian_filter
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from hsijax import Labels, Scene
from hsijax.metrics import Scores, score
from hsijax.pipeline.preparation.prepared_scene import prepare

NAMES = "SVM", "LDA", "Forest", "Forest on blurs"
_SIGMAS = 1, 2, 4


class Peers:
    """The features of some cubes, which share one basis. NaN marks pixels without data."""

    def __init__(self, cubes: Sequence[np.ndarray]) -> None:
        pixels = np.concatenate([cube[np.isfinite(cube).all(axis=-1)] for cube in cubes])
        scaler = StandardScaler().fit(pixels)
        pca = PCA(min(10, pixels.shape[1]), random_state=0).fit(scaler.transform(pixels))
        self.bands = [(cube - scaler.mean_) / scaler.scale_ for cube in cubes]
        self.blurs = [_with_blurs((own - pca.mean_) @ pca.components_.T) for own in self.bands]

    def scores(
        self, train: Sequence[Labels], test: Sequence[Labels], seed: int
    ) -> Iterator[tuple[str, Scores]]:
        """Each peer's name and scores, from labels for each cube."""
        classifiers = (
            SVC(C=100),
            LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto"),
            RandomForestClassifier(100, random_state=seed),
            RandomForestClassifier(100, random_state=seed),
        )
        features = self.bands, self.bands, self.bands, self.blurs
        for name, peer, images in zip(NAMES, classifiers, features, strict=True):
            pixels, truth = _examples(images, test)
            yield name, score(truth, peer.fit(*_examples(images, train)).predict(pixels))


def usable_cube(scene: Scene) -> np.ndarray:
    """Without the bands and pixels that hsijax leaves out too."""
    prepared = prepare(scene)
    cube = prepared.scenes[0].read()[..., prepared.bands.kept]
    return np.where(np.isfinite(cube).all(axis=-1, keepdims=True), cube, np.nan)


def _examples(images: Sequence[np.ndarray], labels: Sequence[Labels]) -> tuple[np.ndarray, ...]:
    pixels = [image[own.rows, own.cols] for image, own in zip(images, labels, strict=True)]
    return np.concatenate(pixels), np.concatenate([own.ids for own in labels])


def _with_blurs(image: np.ndarray) -> np.ndarray:
    valid = np.isfinite(image).all(axis=-1, keepdims=True)

    def blurred(sigma: float) -> np.ndarray:
        parts = np.where(valid, image, 0), valid.astype(float)
        total, weight = (gaussian_filter(part, (sigma, sigma, 0)) for part in parts)
        return total / np.maximum(weight, 1e-9)

    return np.dstack([image, *map(blurred, _SIGMAS)])
