"""What the round trips of each product's layout do not show."""

import shutil
import tarfile

import h5py
import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import Affine
from scipy.io import netcdf_file

from experiments.benchmarks import layouts
from hsijax import HsijaxWarning, InputError, read_scene
from tests.grids import UTM
from tests.support import write_envi, write_geotiff


@pytest.fixture
def product(cube):
    return layouts.Cube(cube.astype("u2"), np.linspace(420, 2400, 9), UTM["transform"])


def test_enmap_is_the_same_by_its_folder_its_metadata_and_its_image(tmp_path, product):
    whole = read_scene(layouts.enmap(tmp_path, product).path)
    assert "QL_VNIR.TIF" in " ".join(whole.notes)
    for pattern in ("*METADATA.XML", "*IMAGE.TIF"):
        assert_array_equal(read_scene(next(tmp_path.glob(pattern))).read(), whole.read())
    bare = read_scene(product.values, wavelengths=next(tmp_path.glob("*.XML")))
    assert_allclose([bare.wavelengths, bare.widths], [product.wavelengths, [7.5] * 9])
    next(tmp_path.glob("*IMAGE.TIF")).unlink()
    with pytest.raises(InputError, match="images do not lie beside it"):
        read_scene(next(tmp_path.glob("*.XML")))


def test_enmaps_detectors_of_level_1b_each_take_their_own_bands(tmp_path, product):
    whole = read_scene(layouts.enmap(tmp_path, product).path).read()
    image = next(tmp_path.glob("*IMAGE.TIF"))
    image.unlink()
    for name, bands in {"VNIR": slice(4), "SWIR": slice(4, 9)}.items():
        path = layouts.write_raster(image.with_stem(f"{image.stem}_{name}"), product, bands)
        assert_array_equal(read_scene(path).read(), whole[..., bands])
    with pytest.raises(InputError, match="see different ground"):
        read_scene(tmp_path)
    assert_array_equal(read_scene(tmp_path, variable="SWIR").read(), whole[..., 4:])
    assert_array_equal(read_scene(tmp_path, variable="VNIR,SWIR").read(), whole)


def test_enmaps_image_may_be_named_geotiff(tmp_path, product):
    written = layouts.enmap(tmp_path, product)
    image = next(tmp_path.glob("*IMAGE.TIF"))
    for path in (image.rename(image.with_suffix(".GEOTIFF")), tmp_path):
        assert_allclose(read_scene(path).read(), product.values * written.scale + 0.02, rtol=1e-6)


def test_a_zero_of_prisma_is_dark_unless_a_whole_detector_holds_it(tmp_path, product):
    product.values[0, 0, 4:6] = product.values[1, 1, 3:] = 0
    gone = np.isnan(read_scene(layouts.prisma(tmp_path, product).path).read())
    assert np.argwhere(gone.any(axis=-1)).tolist() == [[1, 1]]


def test_one_detector_of_prisma_keeps_its_order_and_marks_its_blank_band(tmp_path, product):
    scene = read_scene(layouts.prisma(tmp_path, product).path, variable="VNIR_Cube")
    assert_allclose(scene.wavelengths, [0, *product.wavelengths[2::-1]])
    assert (scene.bad_bands, scene.georeference.transform) == ((0,), UTM["transform"])


def test_what_a_product_fails_to_state_is_said(tmp_path, product):
    path = layouts.neon(tmp_path, product).path
    with h5py.File(path, "r+") as file:
        del file["SITE/Reflectance/Reflectance_Data"].attrs["Scale_Factor"]
        file["SITE/Reflectance"].attrs["Band_Window_1_Nanometers"] = [1340, 1445]
    scene = read_scene(path)
    assert "Did not find Scale_Factor, so its values are as stored." in scene.notes
    assert_array_equal(scene.read(), product.values)
    assert scene.bad_bands == (4,)


def test_emit_is_found_among_the_files_that_come_with_it(tmp_path, product):
    layouts.emit(tmp_path, product)
    with h5py.File(tmp_path / "EMIT_L2A_MASK_001.nc", "w") as file:
        file["mask"], file["band_mask"] = np.zeros((7, 5, 8)), np.ones((7, 5, 36))
    assert_array_equal(read_scene(tmp_path).read(), product.values)


def test_landsat_in_its_tar_has_its_wavelengths_and_fill_and_spares_the_sharp_band(
    tmp_path, product
):
    (folder := tmp_path / "scene").mkdir()
    product.values[0, 0, 3] = 0
    layouts.landsat(folder, product._replace(wavelengths=product.wavelengths[:8]))
    with tarfile.open(tmp_path / "scene.tar", "w") as tar:
        tar.add(folder, "")
    scene = read_scene(tmp_path / "scene.tar")
    assert_allclose(scene.wavelengths, [440, 480, 560, 655, 865, 1610, 2200])
    assert np.argwhere(np.isnan(scene.read())).tolist() == [[0, 0, 3]]
    assert "not read SR_B8.TIF, ST_B10.TIF" in " ".join(scene.notes)
    assert read_scene(folder, variable="B8,B2").band_names == ("B2", "B8")


def test_sentinel_2_in_its_zip_takes_each_band_at_its_finest(tmp_path, product):
    safe = layouts.sentinel_2(tmp_path, product).path
    expected, fine = read_scene(safe).read(), next(safe.rglob("R10m"))
    (coarse := fine.with_name("R20m")).mkdir()
    next(fine.glob("*_B05_*")).unlink()
    halved = product._replace(
        values=product.values[::2, ::2], transform=product.transform @ Affine.scale(2)
    )
    for band in (1, 4):
        layouts.write_raster(coarse / f"T33UUU_B0{band + 1}_20m.tif", halved, band)
    expected[..., 4] = expected[::2, ::2, 4].repeat(2, 0).repeat(2, 1)[:7, :5]
    packed = shutil.make_archive(tmp_path / "packed", "zip", tmp_path, safe.name)
    assert_array_equal(read_scene(packed).read(), expected)


def test_real_products_have_their_place_scale_and_wavelengths(data):
    neon = read_scene(data / "formats/neon/ex.h5")
    assert (neon.georeference.crs, neon.georeference.transform.c) == ("EPSG:32611", 257_000)
    assert 0.5 < np.quantile(neon.read(), 0.999) < 1.5
    folder = data / "formats/landsat_bands"
    landsat = read_scene(folder)
    with rasterio.open(next(folder.glob("*B4.TIF"))) as file:
        assert_allclose(landsat.read()[..., 3], 0.876 * file.read(1) - 2.38602, atol=1e-4)
    assert (landsat.bands, landsat.wavelengths[3]) == (7, 830)
    emit = read_scene(next((data / "formats/emit").glob("*RFL*")))
    assert emit.georeference.kind is None  # this crop has lost its longitudes, and says so
    assert "Did not find lon" in " ".join(emit.notes)


def test_real_enmap_metadata_describes_an_image_in_its_empty_ones_place(data, tmp_path):
    packed = next((data / "formats/enmap").glob("*.zip"))
    with pytest.raises(InputError, match=r"qualification\.zip/.*SPECTRAL_IMAGE\.TIF is empty"):
        read_scene(packed)
    shutil.unpack_archive(packed, tmp_path)
    write_geotiff(next(tmp_path.rglob("*IMAGE.TIF")), np.full((2, 2, 218), 5000, "i2"), **UTM)
    scene = read_scene(tmp_path)
    assert_allclose(
        [scene.wavelengths[0], scene.widths[0], scene.read().mean()], [423.03, 6.93, 0.5]
    )


def test_references_of_another_width_or_alone_serve_by_their_mean(tmp_path, cube):
    dark, white = np.full((3, 2, 9), 10.0), 500 + np.arange(54.0).reshape(3, 2, 9)
    span = white.mean(axis=(0, 1))
    assert_allclose(
        read_scene(cube, dark=dark, white=white).read(), (cube - 10) / (span - 10), atol=1e-6
    )
    assert_allclose(read_scene(cube, white=white).read(), cube / span, rtol=1e-6)
    assert read_scene(cube, dark=dark).correction == "dark"
    with pytest.raises(InputError, match="not swapped"):
        read_scene(cube, dark=white, white=dark)


def test_a_dead_element_of_the_sensor_loses_no_pixel_and_a_dead_column_is_said(cube):
    white = np.full((1, 5, 9), 400.0)
    white[0, 1, 2] = white[0, 3] = 0
    with pytest.warns(HsijaxWarning, match="10 of the sensor's 45 elements, so 1 columns"):
        values = read_scene(cube, white=white).read()
    assert_allclose(values[:, :3], cube[:, :3] / 400, rtol=1e-6)
    assert np.isnan(values[:, 3]).all()


def test_one_of_a_captures_scans_must_be_named(tmp_path, product):
    layouts.specim_capture(tmp_path, product)
    write_envi(tmp_path / "capture/stem", product.values)
    with pytest.raises(InputError, match=r"several scans: leaf\.hdr, stem\.img"):
        read_scene(tmp_path)
    assert read_scene(tmp_path, variable="leaf").correction == "dark and white"


def test_real_captures_are_corrected_or_refused(data):
    folder = data / "formats/specim_capture"
    raw, dark, white = (
        netcdf_file(folder / f"{name}.nc", mmap=False).variables[name].data.astype(float)
        for name in ("capture", "black", "white")
    )
    expected = (raw - dark.mean(axis=0)) / (white - dark).mean(axis=0)
    assert_allclose(read_scene(folder).read(), expected, atol=1e-5)
    assert 0.1 < read_scene(data / "formats/specim_core").read().mean() < 0.3
    with pytest.raises(InputError, match=r"978 bands .* 580 bands"):
        read_scene(data / "formats/headwall")
    assert not read_scene(next((data / "formats/headwall").glob("corn*.hdr"))).correction


@pytest.mark.parametrize(
    "names",
    [
        "rye_dark DARKREF_rye_dark WHITEREF_rye_dark",
        "leaf dark_leaf leaf_white",
        "raw dark1 white1",
    ],
)
def test_a_captures_scans_are_told_apart_by_their_names(tmp_path, cube, names):
    for name, values in zip(names.split(), (cube, 0 * cube + 1, 0 * cube + 401), strict=True):
        write_envi(tmp_path / name, values)
    assert_allclose(read_scene(tmp_path).read(), (cube - 1) / 400, rtol=1e-6)


def test_reflectance_is_not_corrected_again(cube):
    with pytest.raises(InputError, match="darker than"):
        read_scene(cube / 400, dark=np.full(9, 90), white=np.full(9, 4000))
    with pytest.raises(InputError, match="`white='none'`"):
        read_scene(cube / 400, white=np.full(9, 4000))
