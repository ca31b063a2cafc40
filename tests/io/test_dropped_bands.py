import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hsijax
from tests.cli.plain import CLEAN, PLAIN
from tests.support import read_band, run, write_envi

CENTRES = 1300 + 20 * np.arange(12)


@pytest.mark.parametrize(
    ("given", "numbers"),
    [
        ("1340-1400nm,1", [1, 3, 4, 5, 6]),
        (" 1.34 \u2013 1.36 µm ; 12", [3, 4, 12]),
        ("1500nm-1600NM,", [11, 12]),
        ("1323nm,3-2", [2, 3]),
        ("1800-1950nm", []),
        ([1, "11-12"], [1, 11, 12]),
    ],
)
def test_bands_are_named_by_wavelength_or_by_number_from_one(given, numbers):
    scene = hsijax.read_scene(CLEAN.cube, wavelengths=CENTRES, drop_bands=given)
    assert [k + 1 for k in scene.bad_bands] == numbers


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ("1340-1460", "numbered from 1 to 12"),
        ("0-2", "numbered from 1"),
        ("1-12", "all 12 bands"),
        ("1400-1500nm", "has no wavelengths"),
        ("water", "no band or range"),
    ],
)
def test_bands_that_cannot_be_meant_are_refused(given, said):
    with pytest.raises(hsijax.InputError, match=said):
        hsijax.read_scene(CLEAN.cube, drop_bands=given)


def test_a_model_never_reads_the_bands_that_it_was_told_to_drop(tmp_path):
    np.save(train := tmp_path / "train.npy", CLEAN.train)
    cube = CLEAN.cube.copy()
    cube[:3] = 0  # undeclared fill
    for seed in range(2):
        cube[..., :2] = np.random.default_rng(seed).choice([np.nan, 1e4, 3], (40, 30, 2))
        write_envi(tmp_path / f"cube{seed}", cube)
    words = "--labels", train, *PLAIN, "-o"
    run("classify", tmp_path / "cube0.hdr", "--drop-bands", "1-2", *words, tmp_path / "a")
    run("predict", tmp_path / "a/model", tmp_path / "cube1.hdr", "-o", tmp_path / "b")
    run("classify", write_envi(tmp_path / "cut", cube[..., 2:]), *words, tmp_path / "c")
    for other in "bc":
        assert_array_equal(*(read_band(tmp_path / name / "map.tif") for name in ("a", other)))

    words = tmp_path / "cube0.hdr", "--drop-bands", "1-2", "--labels", train, "--json"
    facts = json.loads(run("info", *words).stdout)
    assert facts["dropped_for"] == {"as asked": [1, 2]}
    trained = hsijax.load(tmp_path / "a").labels.counts
    assert {own["id"]: own["pixels"] for own in facts["classes"]} == trained
    assert sum(own["left_out"] for own in facts["classes"]) == (CLEAN.train[:3] > 0).sum() > 0
