import numpy as np
from scipy import ndimage

from hsijax import Labels
from hsijax.splits import NEVER, blobs, make_folds, thin
from hsijax.splits.groups import places_of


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


def test_no_fold_takes_nearly_all_of_a_class():
    array = np.zeros((30, 30), int)
    array[:6, :6], array[20, 3], array[:6, 20:26], array[20:26, 20:26] = 1, 1, 2, 2
    labels = Labels.from_array(array)
    folds = make_folds(labels, 5)
    assert folds.cut == (1,)
    assert np.bincount(folds.fold[labels.ids == 1]).max() == 8
    assert np.bincount(folds.fold[labels.ids == 2]).max() == 36


def places_in(array):
    return places_of(Labels.from_array(array), np.argwhere(np.ones_like(array)))


def test_a_polygon_is_one_place_far_from_the_map_and_many_where_labels_are_all_around():
    array = np.zeros((200, 200), int)
    array[:24, :24], array[:24, 26:50] = 1, 2
    assert len(np.unique(places_in(array))) == 2
    assert len(np.unique(places_in(array[:26, :52]))) == 2 * 4 * 4


def test_labels_from_wall_to_wall_are_cut_into_squares_though_the_map_is_far():
    array = np.zeros((200, 200), int)
    array[:24, :24] = 1 + np.arange(24) // 12
    assert len(np.unique(places_in(array))) == 2
    array[:24, :24] = 1 + np.arange(24) // 3 % 2
    assert len(np.unique(places_in(array))) == 2 * 4 * 4


def test_clicks_are_one_place_only_if_they_are_close_for_the_size_of_the_map():
    array = np.zeros((200, 200), int)
    array[2:12:4, 2:12:4] = 1
    assert len(np.unique(places_in(array))) == 1
    assert len(np.unique(places_in(array[:14, :14]))) == 9
