import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsijax import HsijaxWarning, Labels, splits
from hsijax.errors import collected_warnings

TRUTH = Labels.from_array(np.repeat([1, 2, 7], [200, 31, 9]).reshape(12, 20))


def test_a_small_class_gives_at_most_half_and_validation_half_of_the_rest():
    train, validation, test = splits.per_class(TRUTH, 15, validation=35)
    assert [list(part.counts.values()) for part in (train, validation, test)] == [
        [15, 15, 4],
        [35, 8, 2],
        [150, 8, 3],
    ]
    assert len(np.unique(np.concatenate([train.flat, validation.flat, test.flat]))) == 240


@pytest.mark.parametrize(
    ("share", "expected"), [(0.01, [2, 1, 1]), (0.75, [150, 23, 7]), (0.999, [199, 30, 8])]
)
def test_a_fraction_leaves_each_class_on_both_sides(share, expected):
    assert list(splits.fraction(TRUTH, share).train.counts.values()) == expected


def test_a_given_mask_lends_its_places_and_not_its_ids():
    mask = Labels.from_array(99 * (np.indices((12, 20))[1] > 16))
    train, _, test = splits.given(TRUTH, mask)
    assert (train.counts, len(test)) == ({1: 30, 2: 3, 7: 3}, 204)


@given(st.integers(0, 10_000), st.integers(4, 12), st.integers(0, 3))
def test_with_blocks_no_test_pixel_is_within_the_buffer(fields, seed, size, buffer):
    truth = Labels.from_array(fields.truth)
    train, validation, test = splits.per_class(
        truth, 5, validation=2, blocks=splits.Blocks(size, buffer), seed=seed
    )
    assert len(train.classes) == 4
    for used in (train, validation):
        gaps = np.maximum(abs(used.rows[:, None] - test.rows), abs(used.cols[:, None] - test.cols))
        assert gaps.min() > buffer


def test_a_test_mask_with_most_of_the_labels_gets_a_note_with_both_counts():
    ids = np.tile([1, 2], (50, 20))
    upper = np.indices(ids.shape)[0] < 20
    truth, few, most = (Labels.from_array(ids * mask) for mask in (True, upper, ~upper))
    with pytest.warns(HsijaxWarning, match="1,200 pixels are tested and 800 train"):
        splits.given(truth, few, most)
    with collected_warnings() as heard:
        splits.given(truth, most, few)
    assert not heard
