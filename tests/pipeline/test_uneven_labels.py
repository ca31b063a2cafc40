import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import hsijax
from hsijax.ops.solvers.discriminant import linear_discriminant
from tests.support import make_fields

pytestmark = pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")


def recall_of_the_clicked(clicks, rows, **settings):
    """Two classes get so many rows of their fields, and the others a few clicks."""
    found = []
    for seed in range(3):
        fields = make_fields(noise=1.2, each=clicks, seed=seed)
        large = (fields.truth < 11) & (np.arange(40) % 10 < rows)[:, None]
        model = hsijax.fit(
            fields.cube,
            np.where(large, fields.truth, fields.train),
            settings=settings,
            estimate=False,
        )
        right = hsijax.predict(model, fields.cube).classes == fields.truth
        found.append(right[fields.truth >= 11].mean())
    return np.mean(found)


@pytest.mark.parametrize(
    "settings",
    [
        {"smoother.kind": "none"},
        {"smoother.kind": "random_walk"},
        {"smoother.kind": "none", "classifier.exact": 64, "classifier.landmarks": 64},
    ],
    ids=["plain", "walk", "landmarks"],
)
def test_two_clicks_keep_their_class_beside_polygons_of_a_hundred_pixels(settings):
    beside_clicks, beside_polygons = (recall_of_the_clicked(2, n, **settings) for n in (0, 4))
    assert beside_polygons > max(beside_clicks - 0.05, 0.8)


def test_a_class_of_one_pixel_gets_its_whole_fields():
    fields = make_fields(noise=0.1, each=48)
    train = np.where(fields.truth == 300, 0, fields.train)
    train[15, 20] = 300
    found = hsijax.predict(hsijax.fit(fields.cube, train), fields.cube).classes
    assert np.mean(found == fields.truth) > 0.99


def test_with_many_examples_the_discriminant_decides_as_scikit_learns_with_equal_priors():
    rng, classes = np.random.default_rng(0), np.repeat(np.arange(30), [40, 50] * 15)
    mixing = np.eye(5) + 0.3 * rng.normal(size=(5, 5))
    points = (2 * rng.normal(size=(30, 5))[classes] + rng.normal(size=(len(classes), 5))) @ mixing
    padded = np.pad(np.eye(32)[classes], ((0, 7), (0, 0)))
    slopes, offsets = linear_discriminant(np.pad(points, ((0, 7), (0, 0)), "wrap"), padded)
    peer = LinearDiscriminantAnalysis(priors=np.full(30, 1 / 30)).fit(points, classes)
    found = (points @ np.asarray(slopes) + np.asarray(offsets))[:, :30].argmax(axis=1)
    assert np.mean(found == peer.predict(points)) > 0.95
