import numpy as np
from scipy import ndimage

from hsijax import Labels
from hsijax.splits import NEVER, blobs, make_folds, thin


def test_blobs_are_scipys_connected_components_of_each_class():
    array = np.random.default_rng(0).integers(0, 4, (20, 13))
    labels = Labels.from_array(array)
    expected = sum(ndimage.label(array == k, np.ones((3, 3)))[0] * 1000**k for k in (1, 2, 3))
    pairs = set(zip(blobs(labels), expected[labels.rows, labels.cols], strict=True))
    assert len(pairs) == len({a for a, _ in pairs}) == len({b for _, b in pairs})


def test_a_polygon_stays_in_one_fold_and_a_lone_one_is_cut_across():
    array = np.zeros((30, 30), int)
    for k in range(5):
        array[6 * k : 6 * k + 3, :4] = 1
    array[:20, 20:24], array[29, 29] = 2, 3
    labels = Labels.from_array(array)
    folds, grid = make_folds(labels, 5), np.zeros_like(array)
    grid[labels.rows, labels.cols] = folds.fold
    assert (folds.grouped, folds.cut, grid[29, 29]) == (True, (2,), NEVER)
    for parts in ([grid[6 * k : 6 * k + 3, :4] for k in range(5)], np.split(grid[:20, 20:24], 5)):
        assert sorted(np.unique(part).item() for part in parts) == [0, 1, 2, 3, 4]


def test_scattered_pixels_are_dealt_evenly_within_each_class(fields):
    labels = Labels.from_array(fields.train)
    folds = make_folds(labels, 5)
    assert not folds.grouped
    assert all(np.bincount(folds.fold[labels.ids == k]).tolist() == [2] * 5 for k in labels.classes)


def test_thinning_takes_from_the_largest_classes():
    classes = np.repeat([1, 2, 3], [5, 100, 1000])
    assert np.bincount(classes[thin(classes, 65)]).tolist() == [0, 5, 30, 30]
