import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hsijax.ops.patches import cut_patches, map_by_group, with_margin

IMAGE = np.arange(1, 7 * 9 * 2 + 1, dtype=np.float32).reshape(7, 9, 2)


@pytest.mark.parametrize("side", [3, 4])
def test_a_patch_is_a_slice_and_mirroring_keeps_its_pixel_in_the_middle(side):
    rows, cols, half = np.array([0, 3, 6]), np.array([8, 4, 0]), side // 2
    padded = with_margin(IMAGE, np.ones((7, 9), bool), half)
    zeros = np.pad(IMAGE, ((half, half), (half, half), (0, 0)))
    expected = [zeros[r : r + side, c : c + side] for r, c in zip(rows, cols, strict=True)]
    assert_array_equal(cut_patches(padded, rows, cols, side), expected)
    turned = cut_patches(padded, rows, cols, side, np.eye(3, dtype=bool))
    assert_array_equal(turned[:, half, half], IMAGE[rows, cols])
    assert_array_equal(turned[2], expected[2].swapaxes(0, 1))


def test_each_item_meets_only_its_own_group():
    groups = np.array([2, 0, 3, 2, 2, 0, 2, 2, 3, 2])  # none in 1, and 3 is skipped
    found = map_by_group(lambda k, index: (100 * k + index)[:, None], jnp.array(groups), 3, 4)
    assert_array_equal(found[:, 0], np.where(groups < 3, 100 * groups + np.arange(10), 0))
