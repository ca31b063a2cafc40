"""The two worked examples are as the R package mapaccuracy carries them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chisquare

from hsijax import InputError, Scene
from hsijax.assessment import draw_sample
from hsijax.metrics.stratified import allocation, stratified_estimates


def columns(ratios):
    return np.array(ratios).T[:2]


def test_olofssons_example():
    counts = np.array([[66, 0, 5, 4], [0, 55, 8, 12], [1, 0, 153, 11], [2, 1, 9, 313]])
    mapped, reference = (np.repeat(axis.ravel(), counts.ravel()) for axis in np.indices((4, 4)))
    pixels = np.array([200_000, 150_000, 3_200_000, 6_450_000])
    # His figures lack the factor for a finite map, which so many more pixels remove.
    found = stratified_estimates(mapped, reference, mapped, pixels * 10**6, np.arange(4))
    assert_allclose(found.oa[:2], [0.946512, 0.009430], atol=1e-6)
    users = [[0.88, 0.733333, 0.927273, 0.963077], [0.037776, 0.051407, 0.020278, 0.010476]]
    makers = [[0.748661, 0.847156, 0.934509, 0.961609], [0.108832, 0.1298, 0.017512, 0.009368]]
    assert_allclose([columns(found.users), columns(found.producers)], [users, makers], atol=1e-6)
    hectares = columns(found.shares) * 0.09 * pixels.sum() * [[1], [1.96]]
    areas = [[21_158, 11_686, 285_770, 581_386], [6_158, 3_756, 15_510, 16_282]]
    assert_allclose(hectares, areas, atol=1.5)


def test_stehmans_example_whose_strata_are_not_the_maps_classes():
    mapped = np.array([*"AAAAAAABBBABBBBBBBBBBBCCCCCCBBDDDDDDDDDD"])
    reference = np.array([*"AAAAACBABCABBBBBAABBCCCCCDDBBADDDDDDDCCB"])
    strata, pixels = np.arange(40) // 10, np.array([40_000, 30_000, 20_000, 10_000])
    found = stratified_estimates(mapped, reference, strata, pixels, np.array([*"ABCD"]))
    assert_allclose(found.oa[:2], [0.63, 0.084642], atol=1e-6)
    shares = [[0.35, 0.34, 0.2, 0.11], [0.082248, 0.075853, 0.06428, 0.030722]]
    assert_allclose(columns(found.shares), shares, atol=1e-6)


@pytest.mark.parametrize("wrong", [0.4, 0.01])
def test_intervals_cover_the_truth_of_a_poor_map_and_of_a_good_one(wrong):
    rng, classes = np.random.default_rng(0), np.arange(1, 6)
    truth = rng.choice(classes, (100, 100), p=[0.6, 0.25, 0.1, 0.04, 0.01])
    mapped = np.where(rng.random(truth.shape) < wrong, rng.permutation(truth), truth)
    true = np.array([np.mean(mapped == truth), *np.bincount(truth.ravel())[1:] / truth.size])
    ends = []
    for seed in range(200):
        rows, cols, strata, sizes = draw_sample(mapped, 300, seed=seed)
        pixels = np.array([*sizes.values()])
        found = stratified_estimates(strata, truth[rows, cols], strata - 1, pixels, classes)
        ends.append([own[2:] for own in (found.oa, *found.shares)])
    low, high = np.moveaxis(np.array(ends), -1, 0)
    assert ((low <= true) & (true <= high)).mean(axis=0).min() >= 0.92
    assert (high - low).mean(axis=0).max() < 0.14


def test_a_sample_without_errors_still_has_an_interval_and_a_census_has_none():
    ids = np.arange(100) % 2
    sample = stratified_estimates(ids, ids, ids, np.array([5000, 5000]), np.arange(2)).oa
    census = stratified_estimates(ids, ids, ids, np.array([50, 50]), np.arange(2)).oa
    assert 0.95 < sample.low < 0.98 and sample.high == census.low == 1


@given(st.lists(st.integers(1, 10**7), min_size=1, max_size=30), st.integers(60, 5000))
def test_every_point_is_allocated_and_each_stratum_gets_two(sizes, points):
    counts = allocation(np.array(sizes), points)
    assert counts.sum() == min(points, sum(sizes))
    assert (np.minimum(sizes, 2) <= counts).all() and (counts <= sizes).all()


def test_each_pixel_of_a_stratum_is_as_likely_whatever_its_block():
    mapped, hits = np.full((600, 2), np.nan), np.zeros((600, 2))  # of three blocks
    mapped[::30] = 1 + (np.arange(40).reshape(20, 2) % 7 > 4)
    for seed in range(1000, 1400):
        rows, cols, strata, _ = draw_sample(mapped, 12, seed=seed)
        assert_array_equal(mapped[rows, cols], strata)
        assert len({*zip(rows, cols, strict=True)}) == 12
        hits[rows, cols] += 1
    for own in (hits[mapped == 1], hits[mapped == 2]):
        assert chisquare(own).pvalue > 0.01


def test_nodata_is_no_stratum_and_too_few_points_are_refused():
    mapped = np.tile([np.nan, -1, 0, 4, 9], (30, 2))
    with pytest.raises(InputError, match=r"60 pixels .* hold 0"):
        draw_sample(mapped, 20)
    assert draw_sample(mapped, 20, unlabelled=[0]).sizes == {4: 60, 9: 60}
    for name, strata in (("Unclassified", [4, 9]), ("water", [0, 4, 9])):
        named = Scene.from_array(mapped, class_names={0: name, 4: "sand"})
        assert [*draw_sample(named, 20).sizes] == strata
    with pytest.raises(InputError, match="`points=6` or more"):
        draw_sample(mapped, 5, unlabelled=[-1])
