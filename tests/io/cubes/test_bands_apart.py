"""A file, a page, a variable or a detector for each band; and bands of unlike kinds."""

import h5py
import numpy as np
import pytest
import rasterio
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from rasterio import Affine
from scipy.io import savemat

from hsijax import InputError, Window, read_labels, read_scene
from tests.grids import UTM
from tests.io.samples import IDS, listed
from tests.support import write_envi, write_geotiff


def said(scene):
    return " ".join(scene.notes)


@pytest.mark.parametrize("name", ["b{k}.tif", "EO1_B{k:03}_L1T.TIF", "leaf_{w}nm.tif", "{k}.tif"])
def test_files_stack_by_the_numbers_in_their_names_and_others_are_named(tmp_path, cube, name):
    for k in range(9):
        write_geotiff(tmp_path / name.format(k=4 * k + 1, w=500 + 100 * k), cube[..., k], **UTM)
    write_geotiff(tmp_path / "quality.tif", cube[..., 0], **UTM)
    write_geotiff(tmp_path / "preview.tif", cube[..., :3], **UTM)
    scene = read_scene(tmp_path)
    assert_array_equal(scene.read(), cube)
    assert scene.georeference.transform == UTM["transform"]
    assert "Did not read preview.tif, quality.tif" in said(scene)
    assert (scene.wavelengths is not None) == ("nm" in name)


def test_pictures_with_no_place_stack_too(tmp_path, cube):
    for k in range(9):
        Image.fromarray(cube[..., k].astype("u2")).save(tmp_path / f"toys_ms_{k + 1:02}.png")
    Image.fromarray(cube[..., :3].astype("u1")).save(tmp_path / "toys_RGB.bmp")
    assert_array_equal(read_scene(tmp_path).read(), cube)


def test_coarser_bands_go_onto_the_finest_grid_and_8a_follows_8(tmp_path, cube):
    coarse = UTM | {"transform": UTM["transform"] @ Affine.scale(2)}
    for k, (name, step) in enumerate(
        [("B02_10m", 1), ("B08_10m", 1), ("B8A_20m", 2), ("B11_20m", 2)]
    ):
        write_geotiff(
            tmp_path / f"T_{name}.tif", cube[::step, ::step, k], **(UTM, coarse)[step - 1]
        )
    write_geotiff(tmp_path / "T_B02_20m.tif", cube[::2, ::2, 8], **coarse)
    scene, expected = read_scene(tmp_path), cube[..., :4].copy()
    expected[..., 2:] = cube[::2, ::2, 2:4].repeat(2, 0).repeat(2, 1)[:7, :5]
    assert_array_equal(scene.read(Window(1, 1, 6, 3)), expected[1:, 1:4])
    assert "coarser B8A, B11" in said(scene) and "T_B02_20m.tif" in said(scene)


def test_each_file_keeps_its_type_nodata_and_gain(tmp_path, cube):
    write_geotiff(tmp_path / "b1.tif", cube[..., 0], nodata=1, **UTM)
    write_geotiff(tmp_path / "b2.tif", cube[..., 0] / np.float32(4), nodata=2.5, **UTM)
    with rasterio.open(write_geotiff(tmp_path / "b3.tif", cube[..., 0], **UTM), "r+") as file:
        file.scales = [3]
    assert_array_equal(read_scene(tmp_path).read()[0, :2], [[np.nan, 0.25, 3], [10, np.nan, 30]])


def test_tiles_of_band_files_are_stacked_and_then_joined(tmp_path, cube):
    for tile, rows in {"north": slice(0, 4), "south": slice(4, 7)}.items():
        place = UTM | {"transform": UTM["transform"] @ Affine.translation(0, rows.start)}
        for k in range(3):
            write_geotiff(tmp_path / f"{tile}_B{k + 1}.tif", cube[rows, :, k], **place)
    assert_array_equal(read_scene(tmp_path).read(), cube[..., :3])


def test_two_dates_of_the_same_bands_name_the_option_that_picks_one(tmp_path, cube):
    for k, name in enumerate(["may_B1", "may_B2", "june_B1", "june_B2"]):
        write_geotiff(tmp_path / f"{name}.tif", cube[..., k], **UTM)
    with pytest.raises(InputError, match=r"same band.*`variable`"):
        read_scene(tmp_path)
    assert_array_equal(read_scene(tmp_path, variable="june*").read(), cube[..., 2:4])


def test_detectors_are_joined_by_wavelength_from_files_or_variables(tmp_path, cube):
    centres = np.linspace(400, 2000, 10)
    wide, detectors = np.dstack([cube, cube[..., :1]]), {"swir": slice(5, 10), "vnir": slice(5)}
    with h5py.File(tmp_path / "both.h5", "w") as file:
        for name, own in detectors.items():
            write_envi(
                tmp_path / name, wide[..., own], extra=f"wavelength = {listed(centres[own])}"
            )
            file.create_dataset(name, data=wide[..., own]).attrs["wavelengths"] = centres[own]
    for scene in map(read_scene, (tmp_path, tmp_path / "both.h5")):
        assert_array_equal(scene.read(), wide)
        assert_allclose(scene.wavelengths, centres)


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"ome": True}, {"bigtiff": True}])
def test_pages_of_a_tiff_are_bands(tmp_path, cube, options):
    stored = np.moveaxis(cube, 2, 0).astype("u2")
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="minisblack", **options)
    scene = read_scene(tmp_path / "a.tif")
    assert_array_equal(scene.read(), cube)
    assert "9 pages" in said(scene)


@pytest.mark.parametrize("hint", [{"shape": (7, 5)}, {"bands": 9}, {"axes": "bands-last"}])
def test_an_array_that_was_saved_with_a_page_a_row_is_turned(tmp_path, cube, hint):
    tifffile.imwrite(tmp_path / "a.tif", cube, photometric="minisblack")
    assert_array_equal(
        read_scene(tmp_path / "a.tif", **hint).read(Window(1, 2, 5, 3)), cube[1:6, 2:]
    )


def test_a_thumbnail_page_is_left_and_one_of_several_pages_of_labels_must_be_named(tmp_path, cube):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for page in [np.ones((3, 2, 3), "u1"), IDS.astype("u1"), 2 * IDS.astype("u1")]:
            file.write(page)
    scene = read_scene(tmp_path / "a.tif")
    assert scene.bands == 2 and "Did not read page 1" in said(scene)
    with pytest.raises(InputError, match="variable='page 2'"):
        read_labels(tmp_path / "a.tif")
    assert_array_equal(read_labels(tmp_path / "a.tif", variable="page 3").to_array(), 2 * IDS)


def test_an_imagej_stack_behind_one_page_is_not_taken_for_one_band(tmp_path, cube):
    tifffile.imwrite(tmp_path / "a.tif", cube.T.astype("u2"), imagej=True, truncate=True)
    with pytest.raises(InputError, match="9 images behind one page"):
        read_scene(tmp_path / "a.tif")


@pytest.mark.parametrize("name", ["Band{k}", "Rrs_{w}", "bands/b{k}"])
def test_variables_stack_in_the_order_of_their_numbers(tmp_path, cube, name):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file.update({name.format(k=2 * k + 1, w=600 + 100 * k): cube[..., k] for k in range(9)})
        file["flags"] = cube[..., 0]
    scene = read_scene(tmp_path / "a.nc")
    assert_array_equal(scene.read(), cube)
    assert "Did not read flags" in said(scene)


def test_two_sets_of_variables_are_named_and_a_pattern_or_a_list_picks(tmp_path, cube):
    arrays = {
        f"{kind}_{500 + 9 * k}": cube[..., k] + n for k in range(3) for n, kind in enumerate("st")
    }
    savemat(tmp_path / "a.mat", arrays)
    with pytest.raises(InputError, match=r"'s_\*'.*'t_\*'.*`variable`"):
        read_scene(tmp_path / "a.mat")
    assert_array_equal(read_scene(tmp_path / "a.mat", variable="t_*").read(), cube[..., :3] + 1)
    assert_array_equal(read_scene(tmp_path / "a.mat", variable="s_500,s_509").read(), cube[..., :2])


def test_each_band_is_masked_by_its_own_nodata(tmp_path, cube):
    fills = [1, 11, 0, 0, 0, 0, 0, 0, 2]
    write_geotiff(tmp_path / "a.tif", cube)
    bands = "".join(
        f'<VRTRasterBand dataType="Int16"><NoDataValue>{fill}</NoDataValue><SimpleSource>'
        f"<SourceFilename>{tmp_path}/a.tif</SourceFilename><SourceBand>{k + 1}</SourceBand>"
        "</SimpleSource></VRTRasterBand>"
        for k, fill in enumerate(fills)
    )
    (tmp_path / "a.vrt").write_text(
        f'<VRTDataset rasterXSize="5" rasterYSize="7">{bands}</VRTDataset>'
    )
    header = write_envi(tmp_path / "b", cube, extra=f"data ignore value = {listed(fills)}")
    for path in (tmp_path / "a.vrt", header):
        assert_array_equal(read_scene(path).read(), np.where(cube == fills, np.nan, cube))


@pytest.mark.parametrize(
    ("extra", "noted"),
    [
        ("reflectance scale factor = 100", False),
        ("reflectance scale factor = 100\ndata gain values = {1,1,1,1,1,1,1,1,1}", False),
        ("reflectance scale factor = 100\ndata gain values = {0.01}", False),
        ("data reflectance gain values = {0.01}\ndata reflectance offset values = {0}", False),
        ("reflectance scale factor = 7\ndata gain values = {0.01}", True),
    ],
)
def test_envi_scales_once_however_it_says_so(tmp_path, cube, extra, noted):
    scene = read_scene(write_envi(tmp_path / "a", cube, extra=extra))
    assert_allclose(scene.read(), cube / 100, rtol=1e-6)
    assert ("not the header's 'reflectance scale factor'" in said(scene)) == noted


def test_a_scale_of_unknown_meaning_is_said_to_be_left(tmp_path, cube):
    with rasterio.open(write_geotiff(tmp_path / "a.tif", cube), "r+") as file:
        file.update_tags(REFLECTANCE_SCALE="10000")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("cube", data=cube).attrs["Scale_Factor"] = 10000
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["cube"], file.attrs["gain"] = cube, 0.5
    for name in ("a.tif", "a.h5", "b.h5"):
        scene = read_scene(tmp_path / name)
        assert_array_equal(scene.read(), cube)
        assert "Did not apply" in said(scene)


@pytest.mark.parametrize("given", ["a.tif", "a.hdr"])
def test_a_header_beside_a_tiff_adds_what_it_holds(tmp_path, cube, given):
    extra = f"data gain values = {{2}}\nbbl = {listed([0] + [1] * 8)}\n"
    extra += f"wavelength = {listed(range(500, 590, 10))}"
    write_envi(
        tmp_path / "a",
        cube,
        extra=f"{extra}\nmap info = {{UTM,1,1,364000,5810000,30,30,33,North,WGS-84}}",
    )
    write_geotiff(tmp_path / "a.tif", cube)
    assert "Did not apply a.hdr" in said(read_scene(tmp_path / "a.tif"))  # it is a.img's
    (tmp_path / "a.img").unlink()
    scene = read_scene(tmp_path / given)
    assert_array_equal(scene.read(), 2 * cube)
    assert (scene.bad_bands, scene.wavelengths[1]) == ((0,), 510)
    assert scene.georeference.transform == UTM["transform"]


def test_gdal_reads_a_file_whose_header_only_accompanies_it(tmp_path, cube):
    write_geotiff(tmp_path / "a.pix", cube, driver="PCIDSK", **UTM)
    (tmp_path / "a.pix.hdr").write_text(
        "ENVI\nsamples=5\nlines=7\nbands=9\nfile type = PCI\ndata type=2"
    )
    assert_array_equal(read_scene(tmp_path / "a.pix").read(), cube)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x0e\x03\x13\x01" + bytes(99), "HDF4"),
        (b"<!DOCTYPE html><html></html>", "download failed"),
        (b'{"type": "FeatureCollection", "features": []}', "shapes or a table"),
        (bytes(range(256)), "no ENVI header: tried a.dat.hdr, a.hdr"),
    ],
)
def test_a_file_that_is_no_cube_is_refused_with_a_remedy(tmp_path, content, message):
    (tmp_path / "a.dat").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_scene(tmp_path / "a.dat")


def test_empty_widths_in_a_table_are_taken_from_the_spacing(tmp_path, cube):
    lines = (f"{k},{500 + 10 * k}," for k in range(9))
    (tmp_path / "w.csv").write_text("\n".join(["band,wavelength,fwhm", *lines]))
    assert_allclose(read_scene(cube, wavelengths=tmp_path / "w.csv").widths, 10)


def test_masks_with_numbers_and_tiles_with_letters_are_no_bands(tmp_path, cube):
    savemat(tmp_path / "a.mat", {"image": cube[..., :4], "gt1": IDS, "gt2": IDS})
    assert_array_equal(read_scene(tmp_path / "a.mat").read(), cube[..., :4])
    (tiles := tmp_path / "tiles").mkdir()
    for row, col in np.ndindex(2, 2):
        place = UTM | {"transform": UTM["transform"] @ Affine.translation(5 * col, 7 * row)}
        write_geotiff(tiles / f"tile_{'AB'[row]}{col + 1}.tif", cube[..., 0], **place)
    assert_array_equal(read_scene(tiles).read(), np.tile(cube[..., :1], (2, 2, 1)))


def test_a_lone_mask_does_not_hide_bands_of_another_format(tmp_path, cube):
    for k in range(9):
        Image.fromarray(cube[..., k].astype("u2")).save(tmp_path / f"plot_B2_{500 + 9 * k}nm.png")
    write_geotiff(tmp_path / "mask.tif", IDS)
    scene = read_scene(tmp_path)
    assert_array_equal(scene.read(), cube)
    assert "Did not read mask.tif" in said(scene)


def test_tifffiles_own_note_tells_that_the_bands_are_last(tmp_path, fields):
    tifffile.imwrite(tmp_path / "a.tif", fields.cube[..., :9], photometric="minisblack")
    assert_array_equal(read_scene(tmp_path / "a.tif").read(), fields.cube[..., :9])
