"""A change of light, within the fitted scene and between scenes."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import hsijax
from hsijax.pipeline.radiometry import radiometry_of
from tests.support import make_fields

BANDS = np.linspace(-1, 1, 12, dtype=np.float32)
quiet = pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")


@pytest.fixture(scope="module")
def clean():
    return make_fields(noise=0.15)


@pytest.fixture(scope="module")
def model(clean):
    """On plain bands, so that it hangs on the light."""
    recipe = {"views": {"x": ["standardize"]}, "classifier": "kernel_ridge"}
    return hsijax.fit(clean.cube, clean.train, recipe, estimate=False)


def relit(cube):
    return cube * (1.15 + 0.1 * BANDS) + 1 - BANDS


def accuracy(result, truth):
    return np.mean(result.classes == truth)


@quiet
def test_a_scene_in_other_light_is_aligned_to_its_own_map(model, clean):
    plain = hsijax.predict(model, clean.cube)
    assert plain.alignment is None
    assert accuracy(hsijax.predict(model, relit(clean.cube), align="none"), clean.truth) < 0.8
    for align in ("auto", "bands"):
        result = hsijax.predict(model, relit(clean.cube), align=align)
        assert result.alignment.before > 3 > 1.1 > result.alignment.after
        assert_array_equal(result.classes, plain.classes)
    assert_allclose(result.alignment.change.gain, 1 / (1.15 + 0.1 * BANDS), rtol=1e-4)


@quiet
def test_a_change_of_cover_is_left_alone_and_its_light_is_still_found(model, clean):
    cube, truth = clean.cube[:13, :15], clean.truth[:13, :15]  # two of four classes, unevenly
    same, forced = (hsijax.predict(model, cube, align=align) for align in ("auto", "bands"))
    assert same.alignment.method == "none"
    assert accuracy(same, truth) == 1 > 0.99 > forced.confidence.mean() / same.confidence.mean()
    lit = hsijax.predict(model, relit(cube))
    assert (lit.alignment.method, accuracy(lit, truth)) == ("light", 1)
    assert_allclose(lit.alignment.change(relit(cube)), cube, atol=0.3)


def shaded_ground(rows, cols, seed, brightness=(0.2, 1.0), bands=12):
    """Two materials under uneven shade, with noise that grows with the light."""
    rng = np.random.default_rng(seed)
    truth = np.broadcast_to(1 + (np.arange(cols) >= cols // 2), (rows, cols))
    along = np.linspace(-1, 1, bands)
    spectra = np.stack([10 + 3 * along, 10 - 3 * along**2])[truth - 1]
    noisy = spectra + rng.normal(size=spectra.shape)
    return np.float32(noisy * rng.uniform(*brightness, size=(rows, cols, 1))), truth


def fitted_on(cube, truth):
    """``cube`` may be a list of one."""
    train = truth * (np.random.default_rng(0).random(truth.shape) < 0.04)
    recipe = {"views": {"x": ["standardize"]}, "classifier": "kernel_ridge"}
    return hsijax.fit(cube, [train] if isinstance(cube, list) else train, recipe, estimate=False)


@quiet
def test_bright_cover_is_not_darkened_though_that_brings_it_nearer():
    model, (bright, _) = fitted_on(*shaded_ground(40, 30, 0)), shaded_ground(40, 30, 1, (0.9, 1))
    found, radiometry = hsijax.predict(model, bright).alignment, model.radiometry
    assert radiometry.distance(0.5 * bright.reshape(-1, 12)) < 0.7 * found.before
    assert not found.applied


@quiet
@pytest.mark.parametrize("listed", [False, True], ids=["alone", "in a list"])
def test_a_slight_change_of_light_is_found_on_the_same_ground_only(listed):
    cube, truth = shaded_ground(40, 30, 0)
    model, later = fitted_on([cube] if listed else cube, truth), 1.2 * cube
    later[:16, :15] = (
        later[:16, 15:] * cube[:16, :15, 5:6] / cube[:16, 15:, 5:6]
    )  # some of the cover has changed, too
    found = hsijax.predict(model, later).alignment
    assert np.median(found.change.gain) == pytest.approx(1 / 1.2, rel=0.1)
    assert not hsijax.predict(model, later[::-1]).alignment.applied


@quiet
def test_a_slight_change_of_light_is_found_on_other_ground_of_the_same_cover():
    model = fitted_on(*shaded_ground(60, 50, 0, bands=24))
    found = hsijax.predict(model, 1.3 * shaded_ground(70, 60, 1, bands=24)[0]).alignment
    assert found.before < 1.5
    assert_allclose(found.change.gain, 1 / 1.3, rtol=0.05)


@quiet
def test_a_wider_range_of_shade_in_a_few_bands_is_no_change_of_light():
    model = fitted_on(*shaded_ground(60, 50, 0, (0.4, 0.9), bands=4))
    assert not hsijax.predict(model, shaded_ground(70, 60, 1, bands=4)[0]).alignment.applied


@quiet
def test_new_cover_on_the_same_ground_is_no_change_of_light(model, clean):
    flooded = clean.cube.copy()
    flooded[:, :3] /= 5
    assert not hsijax.predict(model, flooded).alignment.applied


@quiet
def test_a_gain_of_its_own_in_each_band_is_undone(model, clean):
    gains = np.random.default_rng(0).uniform(0.7, 1.4, 12)
    result = hsijax.predict(model, clean.cube[3:, 1:] * gains)
    assert (result.alignment.method, accuracy(result, clean.truth[3:, 1:])) == ("bands", 1)


@pytest.mark.parametrize("align", ["auto", "none", "bands"])
def test_a_far_scene_is_reported_whether_or_not_it_is_aligned(model, clean, align):
    with pytest.warns(hsijax.HsijaxWarning, match="is far from what the model was fitted on"):
        found = hsijax.predict(model, clean.cube + 0.4 * np.cos(40 * BANDS), align=align).alignment
    assert found.applied == (align != "none")
    assert found.facts()["far"] and "far from the fitted pixels" in found.words()


@quiet
@pytest.mark.slow
def test_no_tile_of_one_acquisition_is_aligned_to_the_others(data):
    folder = data / "labelled/enmap_potsdam"
    tiles = {path: hsijax.read_scene(path) for path in sorted(folder.glob("images/*.tif"))}
    south = [tile for path, tile in tiles.items() if int(path.stem.split("_")[-1]) > 64]
    north = [tile for tile in tiles.values() if tile not in south]
    for own, others in ((south, north), (north, south)):
        labels = [hsijax.read_labels(folder / "labels", tile) for tile in own]
        labels = [part.take(np.arange(0, len(part), 37)) for part in labels]
        model = hsijax.fit(own, labels, estimate=False)
        for kind in (model, replace(model, radiometry=None)):
            assert not any(hsijax.predict(kind, tile).alignment.applied for tile in others)


def test_a_scene_of_other_materials_gets_a_warning(model):
    with pytest.warns(hsijax.HsijaxWarning, match="far from what the model was fitted on"):
        hsijax.predict(model, make_fields(noise=0.15, seed=5, ids=range(1, 9)).cube)


@quiet
def test_a_model_without_radiometry_aligns_by_its_percentiles(model, clean):
    old = replace(model, radiometry=None)
    result = hsijax.predict(old, relit(clean.cube))
    assert result.alignment.applied and accuracy(result, clean.truth) == 1
    assert not hsijax.predict(old, clean.cube[::-1]).alignment.applied


@quiet
@pytest.mark.parametrize("part", [np.s_[:1, :1], np.s_[:2, :3], np.s_[:1]])
def test_a_few_pixels_keep_their_classes(model, clean, part):
    assert accuracy(hsijax.predict(model, clean.cube[part]), clean.truth[part]) == 1


def test_an_unknown_way_to_align_is_refused(model, clean):
    with pytest.raises(hsijax.InputError, match="Did you mean 'bands'"):
        hsijax.predict(model, clean.cube, align="band")


def test_the_distance_is_the_median_nearest_mahalanobis_one_over_that_among_the_fitted():
    rng = np.random.default_rng(0)
    fitted, new = (rng.normal(size=(n, 5)) @ np.tri(5) + n / 100 for n in (300, 200))
    how = {"metric": "mahalanobis", "VI": np.linalg.inv(np.cov(fitted.T))}
    among = np.sort(cdist(fitted, fitted, **how))[:, 1]
    expected = np.median(cdist(new, fitted, **how).min(axis=1)) / np.median(among)
    radiometry = radiometry_of(fitted)
    assert radiometry.distance(new) == pytest.approx(expected, rel=1e-3)
    assert_allclose(radiometry.restored(radiometry.projected(new)), new, atol=1e-8)


def test_auto_ignores_a_gain_across_the_scene_even_if_the_labels_follow_it():
    cube, truth, _ = make_fields(noise=0.1, cols=60, ids=(1, 2))
    cube = 10 + 0.1 * (cube - 10)  # the classes differ by 1 %, and the light by 10 %
    train = np.zeros_like(truth)
    train[2:8:2, 1:6:2], train[12:18:2, -6::2] = 1, 2
    shaded = cube * np.linspace(1, 1.1, 60, dtype=np.float32)[:, None]
    model = hsijax.fit(shaded, train, estimate=False)
    assert accuracy(hsijax.predict(model, shaded), truth) > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("bands", [1, 3, 12])
def test_auto_still_tells_classes_apart_by_brightness_alone(fields, bands):
    noise = np.random.default_rng(0).normal(size=(40, 30, 1 if bands == 3 else bands))
    level = 1 + np.searchsorted([1, 10, 11, 300], fields.truth)[..., None]
    cube = (level + 0.2 * noise) * np.ones(bands)  # three bands are a grey picture
    model = hsijax.fit(cube, fields.train, estimate=False)
    assert accuracy(hsijax.predict(model, cube), fields.truth) > 0.93
