import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import Affine

from hsijax import InputError, Window, read_labels, read_scene
from hsijax.bands.fill import sample_without_fill
from hsijax.scene.wavelengths import widths_from_spacing
from tests.grids import UTM
from tests.io.samples import listed
from tests.support import write_envi, write_geotiff

NANOMETRES = np.array([400, 410, 420, 430, 425, 425, 435, 445, 455.0])  # detectors overlap


def test_a_geotiff_gives_its_scaled_values_with_nodata_masked(tmp_path, cube):
    with rasterio.open(write_geotiff(tmp_path / "a.tif", cube, nodata=3, **UTM), "r+") as file:
        file.scales, file.offsets = [0.5] * 9, [1] * 9
    assert_array_equal(
        read_scene(tmp_path / "a.tif").read(), np.where(cube == 3, np.nan, cube / 2 + 1)
    )


def test_a_geotiff_cut_short_is_refused_on_opening(tmp_path, fields):
    path = write_geotiff(tmp_path / "a.tif", fields.cube)
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(InputError, match=r"a\.tif.*cut short"):
        read_scene(path)


@pytest.mark.parametrize(
    ("unit", "divisor", "inferred"),
    [
        ("Nanometers", 1, False),
        ("NM", 1, False),
        ("microns", 1e3, False),
        ("Unknown", 1e3, True),
        ("", 1, True),
        ("nm", 1e3, True),
    ],
)
def test_wavelengths_become_nanometres_however_the_unit_is_spelled(
    tmp_path, cube, unit, divisor, inferred
):
    extra = f"wavelength units = {unit}\nwavelength = {listed(NANOMETRES / divisor)}"
    scene = read_scene(write_envi(tmp_path / "a", cube, extra=extra))
    assert_allclose(scene.wavelengths, NANOMETRES)
    assert_allclose(scene.widths, 10)
    assert len(scene.notes) == 1 + inferred


@pytest.mark.parametrize("form", ["tags", "band {k} ({w} Nanometers)", "{w}nm", "{w}"])
def test_wavelengths_are_found_in_band_tags_and_band_names(tmp_path, cube, form):
    with rasterio.open(write_geotiff(tmp_path / "a.tif", cube), "r+") as file:
        for k, w in enumerate(NANOMETRES, start=1):
            file.update_tags(k, WAVELENGTH=w) if form == "tags" else file.set_band_description(
                k, form.format(k=k, w=w)
            )
    assert_allclose(read_scene(tmp_path / "a.tif").wavelengths, NANOMETRES)


def test_band_numbers_are_not_wavelengths(tmp_path, cube):
    for extra in (
        f"band names = {listed(f'Band {k}' for k in range(1, 10))}",
        f"wavelength = {listed(range(1, 10))}",
    ):
        assert read_scene(write_envi(tmp_path / "a", cube, extra=extra)).wavelengths is None


@pytest.mark.parametrize(
    ("head", "line", "width"),
    [
        ("", "{w}", 10),
        ("", "{k} {w} 8", 8),
        ("Band;Wavelength (nm);FWHM\n", "{k};{w:.0f},0;7,5", 7.5),
        ("Sensor X\nfwhm,centre\n", "6,{w}", 6),
    ],
)
def test_a_table_gives_wavelengths_and_widths(tmp_path, cube, head, line, width):
    np.save(tmp_path / "a.npy", cube)
    (tmp_path / "w.csv").write_text(
        head + "\n".join(line.format(k=k + 1, w=w) for k, w in enumerate(NANOMETRES))
    )
    scene = read_scene(tmp_path / "a.npy", wavelengths=tmp_path / "w.csv")
    assert_allclose([scene.wavelengths, scene.widths], [NANOMETRES, [width] * 9])
    with pytest.raises(InputError, match=r"2 values .* 9 bands"):
        read_scene(tmp_path / "a.npy", wavelengths=[400, 500])


def test_a_leap_over_dropped_bands_does_not_widen_its_neighbours():
    assert_allclose(widths_from_spacing(np.array([1330.0, 1340, 1350, 1450, 1460])), 10)


def write_tile(path, array, row, col, **profile):
    return write_geotiff(
        path,
        array,
        **UTM | {"transform": UTM["transform"] @ Affine.translation(col, row)} | profile,
    )


def test_a_folder_of_tiles_is_one_scene_with_nodata_in_the_gaps(tmp_path, cube):
    write_tile(tmp_path / "a.tif", cube[4:, 2:], 4, 2)
    write_tile(tmp_path / "b.tif", cube[:4], 0, 0)
    (tmp_path / "._b.tif").write_text("left by macOS")
    scene, expected = read_scene(tmp_path), cube.astype(float)
    expected[4:, :2] = np.nan
    assert_array_equal(scene.read(), expected)
    assert_array_equal(scene.read(Window(3, 1, 3, 3)), expected[3:6, 1:4])
    assert scene.georeference.transform == UTM["transform"]


@pytest.mark.parametrize(
    ("bands", "col", "profile", "message"),
    [
        (8, 5, {}, "different bands"),
        (9, 5.5, {}, "one grid"),
        (9, 5, {"crs": "EPSG:32632"}, "one grid"),
        (9, 0, {}, "same ground"),
    ],
)
def test_tiles_that_do_not_fit_together_are_named(tmp_path, cube, bands, col, profile, message):
    write_tile(tmp_path / "a.tif", cube, 0, 0)
    write_tile(tmp_path / "b.tif", cube[..., :bands], 0, col, **profile)
    with pytest.raises(InputError, match=rf"b\.tif.*{message}"):
        read_scene(tmp_path)


def test_real_erdas_labels_and_band_tables_are_read(data, tmp_path):
    assert len(read_labels(data / "formats" / "erdas" / "92AV3GT.GIS").classes) == 16
    for name, bands in (
        ("aviris_bands.hdr", 224),
        ("92AV3C.spc", 220),
        ("hyperion_bands.csv", 198),
    ):
        np.save(tmp_path / "a.npy", np.ones((2, 3, bands)))
        scene = read_scene(tmp_path / "a.npy", wavelengths=data / "bands" / name)
        assert 2350 < scene.wavelengths.max() < 2600
        assert 8 < np.median(scene.widths) < 12


def test_in_an_overlap_one_tiles_zeros_or_nodata_hide_nothing(tmp_path, cube):
    write_tile(tmp_path / "a.tif", cube[:5] * (np.arange(5) < 3)[:, None, None].astype("i2"), 0, 0)
    write_tile(tmp_path / "b.tif", cube[3:], 3, 0)
    assert_array_equal(read_scene(tmp_path).read(), cube)


def test_fill_is_found_before_gains_beside_a_dead_band_and_in_single_bands(tmp_path, cube):
    stored = np.dstack([cube, np.zeros((7, 5), "i2")])
    stored[0, :, :9], stored[1], stored[4, 4, 2] = -9999, 0, -9999
    header = write_envi(tmp_path / "a", stored, extra=f"data gain values = {listed(range(1, 11))}")
    scene, sample, fills, *_ = sample_without_fill(read_scene(header))
    assert fills == [-9999, 0]
    assert_array_equal(sample, scene.read())
    assert_array_equal(np.isnan(sample[..., :9]), stored[..., :9] <= 0)
