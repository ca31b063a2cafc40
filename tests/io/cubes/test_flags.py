"""Each code stands in one pixel of the first row, and the makers' tables say which are left out."""

import json
import shutil

import h5py
import numpy as np
import pytest
import rasterio
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import Affine

from experiments.benchmarks import layouts
from hsijax import InputError, Reader, Window, read_scene
from hsijax.io.inputs.cube_files import distinct
from hsijax.io.inputs.reader import as_flags
from tests.grids import UTM
from tests.support import run, write_envi, write_geotiff

LANDSAT = "LC09_L2SP_193023_20250601_02_T1"


@pytest.fixture
def product():
    values = np.random.default_rng(0).integers(100, 9000, (4, 12, 7), dtype="u2")
    return layouts.Cube(values, np.linspace(420, 2400, 7), UTM["transform"])


def layer(*codes, dtype="u2"):
    values = np.zeros((4, 12), dtype)
    values[0, : len(codes)] = codes
    return values


def one_hot(bands, dtype="u1"):
    """Band ``k`` is raised in column ``k``."""
    return np.dstack([layer(*np.eye(bands, dtype=int)[k], dtype=dtype) for k in range(bands)])


def left_out(path):
    """The columns that are lost, all of which are read if flagged pixels are kept."""
    scene, kept = read_scene(path), read_scene(path, keep_flagged=True).read()
    gone = np.isnan(scene.read()).all(axis=-1)
    assert np.isfinite(kept).all() and not gone[1:].any()
    assert_array_equal(scene.read()[~gone], kept[~gone])
    assert_array_equal(scene.read(Window(0, 3, 2, 5)), scene.read()[:2, 3:8])
    return np.flatnonzero(gone[0]).tolist()


def test_landsats_clouds_and_saturation_are_counted_by_cause_and_water_and_snow_stay(
    tmp_path, product
):
    (folder := tmp_path / "scene").mkdir()
    layouts.landsat(folder, product)
    # Clear, water, snow, cloud, dilated cloud, cirrus and shadow, in the USGS's guide.
    codes = layer(21824, 21952, 30048, 22280, 21826, 54596, 23888)
    write_geotiff(folder / f"{LANDSAT}_QA_PIXEL.TIF", codes, nodata=1, **UTM)
    write_geotiff(folder / f"{LANDSAT}_QA_RADSAT.TIF", layer(0, 0, 0, 8, 0, 0, 0, 0, 2), **UTM)
    packed = shutil.make_archive(tmp_path / "packed", "tar", folder)
    assert left_out(packed) == [3, 4, 5, 6, 8]
    assert json.loads(run("info", packed, "--json").stdout)["notes"][-1] == (
        "5 of its 48 pixels get no class: 2 are flagged as cloud; 1 are flagged as cirrus; "
        "1 are flagged as cloud shadow; 1 are flagged as saturated."
    )
    assert json.loads(run("info", packed, "--json", "--keep-flagged").stdout)["valid_pixels"] == 48
    next(folder.glob("*MTL.txt")).unlink()
    assert left_out(folder) == [3, 4, 5, 6, 8]


def test_sentinel_2s_coarser_classes_and_its_saturation_code_are_obeyed(tmp_path, product):
    product.values[0, 11, 2] = 65535
    safe = layouts.sentinel_2(tmp_path, product).path
    assert left_out(safe) == [11]
    assert read_scene(safe).count_flagged() == {"saturated": 1}
    classes = np.array([[4, 9, 6, 11, 3, 5], [2, 7, 4, 5, 6, 11]], "u1")
    coarse = UTM | {"transform": UTM["transform"] @ Affine.scale(2)}
    write_geotiff(next(safe.rglob("R10m")) / "T33UUU_SCL_20m.tif", classes, **coarse)
    gone = np.isnan(read_scene(safe).read()[..., 0])
    assert np.argwhere(gone[1:]).tolist() == [[0, 2], [0, 3], [0, 8], [0, 9]]


def test_enmaps_layers_count_also_beside_an_image_without_its_metadata(tmp_path, product):
    layouts.enmap(tmp_path, product)
    image = next(tmp_path.glob("*IMAGE.TIF"))
    names = "CLOUD", "SNOW", "CLOUDSHADOW", "CLASSES", "CIRRUS", "HAZE"
    layers = dict(zip(names, np.moveaxis(one_hot(6), 2, 0), strict=True))
    for name, codes in (layers | {"TESTFLAGS": layer(*[0] * 6, 1, 4, 16, 32, dtype="u1")}).items():
        write_geotiff(str(image).replace("SPECTRAL_IMAGE", f"QL_QUALITY_{name}"), codes, **UTM)
    assert left_out(tmp_path) == left_out(image) == [0, 2, 4, 5, 8, 9]
    assert distinct([image, *tmp_path.glob("*CLOUD*")], Reader()) == [image]
    next(tmp_path.glob("*.XML")).unlink()
    assert left_out(image) == [0, 2, 4, 5, 8, 9]


def test_desis_has_its_gains_and_loses_shadow_haze_and_cloud(tmp_path, product):
    layouts.write_raster(tmp_path / "DESIS-SPECTRAL_IMAGE.tif", product, slice(None))
    write_geotiff(tmp_path / "DESIS-QL_QUALITY-2.tif", one_hot(10), **UTM)
    bands = "".join(
        f"<band><wavelengthCenterOfBand>{centre}</wavelengthCenterOfBand><wavelengthWidthOfBand>3"
        "</wavelengthWidthOfBand><gainOfBand>0.5</gainOfBand><offsetOfBand>2</offsetOfBand></band>"
        for centre in product.wavelengths
    )
    text = f"<hsi_doc><bandCharacterisation>{bands}</bandCharacterisation></hsi_doc>"
    (tmp_path / "DESIS-METADATA.xml").write_text(text)
    assert left_out(tmp_path) == [0, 3, 4, 5, 6]
    assert_allclose(read_scene(tmp_path).read()[1:], product.values[1:] / 2 + 2)


def test_emits_mask_counts_but_for_its_water_and_its_aggregate(tmp_path, product):
    path = layouts.emit(tmp_path, product).path
    with h5py.File(tmp_path / "EMIT_L2A_MASK_002.nc", "w") as file:
        file["mask"], file["band_mask"] = one_hot(8, "f4"), np.ones((4, 12, 36))
    assert left_out(path) == left_out(tmp_path) == [0, 1, 3, 4]
    with h5py.File(tmp_path / "EMIT_L2A_MASK_002.nc", "w") as file:
        file["mask"] = np.zeros((8, 24, 8))
    with pytest.raises(InputError, match=r"does not fit.*`keep_flagged=True`"):
        read_scene(path)


def test_emits_real_mask_fits_a_cube_of_its_size(data, tmp_path):
    mask = shutil.copy(next((data / "formats/emit").glob("*MASK*")), tmp_path)
    with h5py.File(path := mask.replace("L2A_MASK", "L2A_RFL"), "w") as file:
        file["reflectance"] = np.ones((200, 200, 3))
    scene = read_scene(path)
    assert "MASK" in " ".join(scene.notes) and np.isfinite(scene.read()).all()


PRISMA = "HDFEOS/SWATHS/PRS_L1_HCO/Data Fields"
ARRAYS = {
    "PRISMA L1": {
        f"{PRISMA}/Cloud_Mask": layer(0, 1, 10, 255),
        f"{PRISMA}/LandCover_Mask": layer(1, 1, 1, 1),
        f"{PRISMA}/VNIR_PIXEL_SAT_ERR_MATRIX": np.stack([layer(1, 0, 3, 2), layer()], axis=1),
    },
    "Tanager ortho": {
        "HDFEOS/GRIDS/HYP/Data Fields/beta_cloud_mask": layer(0, 1),
        "HDFEOS/GRIDS/HYP/Data Fields/beta_cirrus_mask": layer(0, 0, 0, 1),
    },
    "NEON": {
        "SITE/Reflectance/Metadata/Ancillary_Imagery/Haze_Cloud_Water_Map": layer(5, 15, 17, 6, 7)
    },
}


@pytest.mark.parametrize("name", ARRAYS)
def test_the_flags_inside_a_products_file_are_obeyed(tmp_path, product, name):
    path = layouts.LAYOUTS[name](tmp_path, product).path
    with h5py.File(path, "r+") as file:
        file.update(ARRAYS[name])
    assert left_out(path) == [1, 3]


def test_paces_flags_are_known_by_their_meanings(tmp_path, product):
    with h5py.File(path := layouts.pace(tmp_path, product).path, "r+") as file:
        masks = np.array([1, 2, 16, 512, 2048, 2**24, -(2**31)], "i4")
        file["geophysical_data/l2_flags"] = layer(*masks, dtype="i4")
        meanings = "ATMFAIL LAND HILT CLDICE TURBIDW SEAICE SPARE"
        file["geophysical_data/l2_flags"].attrs.update(flag_masks=masks, flag_meanings=meanings)
    assert left_out(path) == [0, 2, 3]


@pytest.mark.parametrize(("name", "lost"), [("quality", [2, 4]), ("land_cover", [])])
def test_values_of_cf_flag_a_pixel_only_by_a_plain_meaning_and_never_as_labels(product, name, lost):
    meanings = "cloud_free not_cloudy probably_cloudy cloud_forest cloud_shadow snow_or_ice"
    stated = {"flag_values": np.arange(6), "flag_meanings": meanings}
    cube = ("y", "x", "band"), product.values
    assert (
        left_out(xarray.Dataset({"cube": cube, name: (("y", "x"), layer(*range(6)), stated)}))
        == lost
    )


@pytest.mark.parametrize("stacked", [True, False])
@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("QA_PIXEL", (21824, 22280, 21952, 23888)),
        ("SCL", (4, 9, 6, 3)),
        ("QA60", (0, 1024, 0, 2048)),
        ("Fmask", (64, 66, 96, 72)),
    ],
)
def test_flags_in_a_stack_or_among_band_files_are_obeyed_and_are_no_feature(
    tmp_path, product, name, codes, stacked
):
    planes = dict(zip(("blue", "green", "red"), np.moveaxis(product.values, 2, 0), strict=False))
    planes[name] = layer(*codes)
    if stacked:
        path = write_geotiff(tmp_path / "export.tif", np.dstack([*planes.values()]), **UTM)
        with rasterio.open(path, "r+") as file:
            file.descriptions = list(planes)
    else:
        for own, plane in planes.items():
            write_geotiff((path := tmp_path) / f"may_{own}.tif".replace("may_F", "F"), plane, **UTM)
    assert left_out(path) == [1, 3]
    scene = read_scene(path, keep_flagged=True)
    assert_array_equal(np.delete(scene.read(), scene.bad_bands, axis=2), product.values[..., :3])


def test_a_folder_of_planetscopes_tiles_takes_each_tiles_own_mask(tmp_path, product):
    for k, mask in enumerate([one_hot(8), 0 * one_hot(8)]):
        place = UTM | {"transform": UTM["transform"] @ Affine.translation(0, 4 * k)}
        write_geotiff(tmp_path / f"{k}_3B_AnalyticMS_SR.tif", product.values, **place)
        write_geotiff(tmp_path / f"{k}_3B_udm2.tif", mask, **place)
    assert left_out(tmp_path) == [2, 3, 4, 5]


def test_a_wildcard_leaves_out_emits_other_files_but_no_cube_of_the_users(tmp_path, product):
    cubes = [write_envi(tmp_path / name, product.values) for name in ("clay", "plot_SCL")]
    others = [tmp_path / f"EMIT_L2A_{kind}_001.nc" for kind in ("RFLUNCERT", "MASK")]
    assert distinct([*cubes, *others], Reader()) == cubes


def test_a_scene_that_is_all_cloud_names_the_option(tmp_path, product):
    layouts.landsat(tmp_path, product)
    write_geotiff(tmp_path / f"{LANDSAT}_QA_PIXEL.TIF", layer() + 22280, **UTM)
    assert (
        "flagged as cloud. Give another scene, or --keep" in run("info", tmp_path, "--json").stdout
    )


def test_the_option_is_repeated_as_it_is_typed():
    assert as_flags({"nodata": 1.0, "keep_flagged": True}) == [
        "--nodata=1.0",
        "--keep-flagged",
    ]
