"""Cubes with thousands of bands."""

import tracemalloc

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hsijax
from hsijax import InputError, Scene, ops
from hsijax.bands.conversion import conversion_to
from hsijax.bands.survey import survey
from hsijax.pipeline.radiometry import radiometry_of


def mixtures(rows=20, cols=20, bands=1100):
    rng = np.random.default_rng(0)
    shares = rng.normal(size=(rows, cols, 3)) * [9, 5, 2]
    noise = rng.normal(size=(rows, cols, bands))
    return (shares @ rng.normal(size=(3, bands)) + noise).astype(np.float32)


@pytest.mark.parametrize("side", [6, 20], ids=["fewer pixels than directions", "more"])
def test_the_principal_components_equal_numpys(side):
    cube = mixtures(side, side)
    pixels = cube.reshape(-1, cube.shape[-1])
    expected = np.linalg.svd(pixels - pixels.mean(axis=0), full_matrices=False)[2][:3]
    axes = ops.pca(cube, np.ones((side, side), bool), 3, whiten=False).axes
    assert_allclose(np.abs(expected @ axes), np.eye(3), atol=1e-3)


def test_mnf_holds_no_matrix_of_bands_by_bands():
    image, valid = jax.ShapeDtypeStruct((8, 8, 10_000), np.float32), np.ones((8, 8), bool)
    assert "10000,10000" not in str(jax.make_jaxpr(lambda x: ops.mnf(x, valid, 5))(image))


def test_the_points_of_a_scenes_light_are_white():
    points = radiometry_of(mixtures().reshape(400, -1)).points
    assert_allclose(points.T @ points / len(points), np.eye(16), atol=1e-3)


def test_matching_bands_by_wavelength_takes_little_memory():
    scene = Scene.from_array(mixtures(2, 2, 5000), wavelengths=np.linspace(400, 2400, 5000))
    bands = survey(scene, sample := scene.read()).bands
    tracemalloc.start()
    conversion_to(bands, scene, sample)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5000**2


def test_a_budget_that_cannot_hold_the_bands_is_refused_with_those_that_it_allows(fields):
    with pytest.raises(InputError, match=r"4,000 bands, but `memory` allows 2,976 .*0\.9GB"):
        hsijax.fit(mixtures(40, 30, 4000), fields.train, memory="400MB")
