"""Raw scans are made from a known reflectance, which reading must give back."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hsijax import InputError, Reader, read_scene
from hsijax.io.folders.companions import files_of
from hsijax.io.inputs.cube_files import distinct
from tests.support import write_envi, write_geotiff

TRUTH = np.random.default_rng(0).uniform(0.1, 0.9, (6, 64, 5))


def capture(folder, names, lamp=3000):
    """``names`` are those of the scan, its dark reference and its white one."""
    levels = 100 + lamp * TRUTH, 100 + 0 * TRUTH, 100 + lamp + 0 * TRUTH
    for name, values in zip(names.split(), levels, strict=False):
        write_envi(folder / name, values.astype("f4"), suffix=".raw")
    return folder / f"{names.split()[0]}.hdr"


@pytest.mark.parametrize(
    "names",
    [
        "{} DARKREF_{} WHITEREF_{}",
        "s{} S{}_darkReference S{}_whiteReference",
        "s{} s{}_dark white_s{}",
        "scan{} dark{} white{}",
        "oak{}_raw oak{}_dark_current oak{}_ref_white",
    ],
)
def test_each_scan_takes_its_own_references_and_those_are_no_cubes(tmp_path, names):
    scans = [capture(tmp_path, names.replace("{}", str(k)), 200 * k) for k in (1, 11)]
    for scan in (*scans, scans[0].with_suffix(".raw")):
        assert_allclose(read_scene(scan).read(), TRUTH, rtol=1e-5)
    for given in ([tmp_path], sorted(tmp_path.glob("*.hdr")), sorted(tmp_path.iterdir())):
        assert sorted(cube.stem for cube in distinct(given, Reader())) == sorted(
            s.stem for s in scans
        )


def test_one_pair_serves_all_scans_but_not_what_is_corrected_already(tmp_path):
    for name in ("raw_0", "raw_1"):
        scan = capture(tmp_path, f"{name} darkReference whiteReference")
        assert_allclose(read_scene(scan).read(), TRUTH, rtol=1e-5)
    for name, values in {"data": TRUTH, "raw_0_reflectance": 10_000 * TRUTH}.items():
        assert_allclose(read_scene(write_envi(tmp_path / name, values)).read(), values, rtol=1e-6)
    assert read_scene(scan, dark=tmp_path / "darkReference.hdr").correction == "dark"


def test_another_scans_references_are_not_borrowed_unless_they_are_given(tmp_path):
    first, second = capture(tmp_path, "a DARKREF_a WHITEREF_a"), capture(tmp_path, "b")
    with pytest.raises(InputError, match=r"DARKREF_a\.hdr to `dark`, or `dark='none'`"):
        read_scene(second)
    given = {shade: tmp_path / f"{shade.upper()}REF_a.hdr" for shade in ("dark", "white")}
    assert_allclose(read_scene(second, **given).read(), TRUTH, rtol=1e-5)
    assert_allclose(read_scene(first, dark="none", white="none").read(), 100 + 3000 * TRUTH)


def test_samples_that_are_named_by_colour_are_cubes_and_a_given_panel_is_none(tmp_path):
    scans = [capture(tmp_path, name) for name in ("black", "blue", "red", "white")]
    assert distinct(scans, Reader()) == scans and not read_scene(scans[1]).correction
    assert distinct(scans, Reader(white=tmp_path / "white.raw")) == scans[:3]


@pytest.mark.parametrize("belt", [0, 0.05, 0.5])
@pytest.mark.parametrize("panel", [np.s_[:, 20:41], np.s_[30:36], np.s_[5:20, :9]])
@pytest.mark.parametrize("width", [64, 50])
def test_only_the_part_of_a_white_scan_that_shows_the_panel_is_used(belt, panel, width):
    white = np.full((60, width, 5), float(belt))
    white[panel] = 1
    white += np.random.default_rng(1).normal(0, 1e-3, white.shape)
    scene = read_scene(100 + 3000 * TRUTH, dark=np.full(5, 100), white=100 + 3000 * white)
    assert_allclose(scene.read(), TRUTH, rtol=3e-3)
    assert "The panel fills" in " ".join(scene.notes)


def test_a_lens_that_dims_the_edges_and_dust_on_the_slit_are_still_corrected():
    light = np.repeat(3000 * (1 - 0.75 * np.linspace(-1, 1, 64) ** 2)[None, :, None], 5, axis=2)
    light[:, 20:22] *= 0.4
    assert_allclose(read_scene(light * TRUTH, white=light).read(), TRUTH, rtol=1e-5)


def test_the_files_of_a_cube_are_those_that_it_is_read_from(tmp_path):
    scan, _ = (capture(tmp_path, f"{name} DARKREF_{name} WHITEREF_{name}") for name in "ab")
    assert files_of(scan) == sorted(tmp_path.glob("*a.*"))
    source = write_geotiff(tmp_path / "source.tif", TRUTH)
    (virtual := tmp_path / "view.vrt").write_text(
        '<VRTDataset><SourceFilename relativeToVRT="1">source.tif</SourceFilename></VRTDataset>'
    )
    assert files_of(virtual) == [source, virtual]
