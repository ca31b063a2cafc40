"""Labels and cubes lie as their files say, and a doubt about it is refused."""

import json

import h5py
import numpy as np
import pytest
import rasterio.shutil
import tifffile
import xarray
import zarr
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps

from hsijax import InputError, Scene, read_labels, read_scene
from hsijax.scene import Window
from tests.grids import UTM
from tests.io.samples import write_lines
from tests.support import write_geotiff

RANDOM = np.random.default_rng(0)
MASK = RANDOM.integers(1, 4, (6, 6)).astype("u1")
CUBE = RANDOM.random((6, 6, 6)).astype("f4")


def stored(image, axes):
    """An image of y, x and c, with its axes in this order. Any other axis has one step."""
    extra = "".join(axis for axis in axes if axis not in "yxc")
    full = np.atleast_3d(image)[..., *[None] * len(extra)]
    return np.einsum(f"yxc{extra}->{axes}", full)


def with_axis_tags(folder, values, axes):
    with h5py.File(folder / "a.h5", "w") as file:
        file["data"] = values
        file["data"].attrs["axistags"] = json.dumps({"axes": [{"key": key} for key in axes]})
    return folder / "a.h5"


def with_dimension_labels(folder, values, axes):
    with h5py.File(folder / "a.h5", "w") as file:
        file["data"] = values
        for dimension, axis in zip(file["data"].dims, axes, strict=True):
            dimension.label = {"x": "Sample", "y": "Line"}.get(axis, axis)
    return folder / "a.h5"


def as_xarray(folder, values, axes):
    return xarray.DataArray(values, dims=list(axes), name="data")


def as_netcdf(folder, values, axes):
    as_xarray(folder, values, axes).to_netcdf(folder / "a.nc")
    return folder / "a.nc"


def as_ome_zarr(folder, values, axes):
    levels = {"axes": [{"name": axis} for axis in axes], "datasets": [{"path": "0"}, {"path": "1"}]}
    group = zarr.open_group(
        folder / "a.zarr", mode="w", attributes={"ome": {"multiscales": [levels]}}
    )
    group["0"] = values
    group["1"] = values[tuple(slice(None, None, 1 + (axis in "xy")) for axis in axes)]
    return folder / "a.zarr"


@pytest.mark.parametrize("axes", ["yxc", "xyc", "cxy", "xcy", "tczyx", "txyzc"])
@pytest.mark.parametrize(
    "write", [with_axis_tags, with_dimension_labels, as_xarray, as_netcdf, as_ome_zarr]
)
def test_named_axes_are_obeyed_in_cubes_and_labels(tmp_path, write, axes):
    scene = read_scene(write(tmp_path, stored(CUBE, axes), axes))
    assert_array_equal(scene.read(), CUBE)
    assert_array_equal(scene.read(Window(1, 2, 4, 3)), CUBE[1:5, 2:5])
    labels = read_labels(write(tmp_path, stored(MASK, axes), axes), CUBE)
    assert_array_equal(labels.to_array(), MASK)


def test_coordinates_that_run_the_other_way_are_aligned_or_else_asked_about(tmp_path):
    north_up = {"lat": 50 - 0.1 * np.arange(6), "lon": 9 + 0.1 * np.arange(6)}
    mask = xarray.DataArray(MASK, north_up, name="mask")
    mask.sortby("lat").T.to_netcdf(tmp_path / "a.nc")
    cube = xarray.DataArray(CUBE, north_up, dims=("lat", "lon", "band"))
    assert_array_equal(read_labels(tmp_path / "a.nc", cube).to_array(), MASK)
    with pytest.raises(InputError, match="`turn='flip'`"):
        read_labels(tmp_path / "a.nc", CUBE)
    assert_array_equal(read_labels(tmp_path / "a.nc", CUBE, turn="flip").to_array(), MASK)
    Image.fromarray(MASK).save(tmp_path / "a.png")
    with pytest.raises(InputError, match="`turn='flip'`"):
        read_labels(tmp_path / "a.png", cube.sortby("lat"))


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize("format", ["NC", "NC4"])
def test_a_picture_that_gdal_saved_as_netcdf_is_not_upside_down(tmp_path, format):
    Image.fromarray(MASK).save(tmp_path / "a.png")
    rasterio.shutil.copy(tmp_path / "a.png", tmp_path / "a.nc", driver="netCDF", format=format)
    assert_array_equal(read_labels(tmp_path / "a.nc", CUBE).to_array(), MASK)


@pytest.mark.parametrize("code", range(1, 9))
def test_a_picture_is_read_as_its_exif_orientation_shows_it(tmp_path, code):
    (exif := Image.Exif())[0x0112] = code
    Image.fromarray(MASK[:4]).save(tmp_path / "a.png", exif=exif)
    tifffile.imwrite(tmp_path / "a.tif", MASK[:4], extratags=[(0x0112, "H", 1, code)])
    with Image.open(tmp_path / "a.png") as picture:
        shown = np.asarray(ImageOps.exif_transpose(picture))
    for path in (tmp_path / "a.png", tmp_path / "a.tif"):
        assert_array_equal(read_labels(path).to_array(), shown)
        assert_array_equal(read_scene(path).read(Window(1, 0, 2, 3))[..., 0], shown[1:3, :3])


@pytest.mark.parametrize(
    ("turn", "undo"),
    [
        (90, lambda m: np.rot90(m, -1)),
        (270, np.rot90),
        ("flip", np.flipud),
        ("transpose", np.transpose),
    ],
)
def test_a_turn_is_the_same_for_a_mask_and_for_points(tmp_path, turn, undo):
    drawn = undo(MASK[:4])
    np.save(tmp_path / "a.npy", drawn)
    rows = [(col, row, k) for (row, col), k in np.ndenumerate(drawn)]
    for path in (tmp_path / "a.npy", write_lines(tmp_path / "a.csv", "x_px,y_px,class", rows)):
        assert_array_equal(read_labels(path, CUBE[:4], turn=turn).to_array(), MASK[:4])


def test_labels_that_are_placed_on_the_ground_take_no_turn(tmp_path):
    scene = read_scene(write_geotiff(tmp_path / "a.tif", CUBE, **UTM))
    with pytest.raises(InputError, match="Leave out `turn`"):
        read_labels(write_geotiff(tmp_path / "b.tif", MASK, **UTM), scene, turn=90)


@pytest.fixture
def specim_iq(tmp_path):
    """The camera stores ``CUBE`` a quarter turn anticlockwise from its picture."""
    np.rot90(CUBE).tofile(tmp_path / "scan.raw")
    keys = "samples = 6\nlines = 6\nbands = 6\ndata type = 4\ninterleave = bip\nbyte order = 0"
    (tmp_path / "scan.hdr").write_text(f"ENVI\n{keys}\nsensor type = SPECIM IQ\n")
    return read_scene(tmp_path / "scan.hdr")


def test_a_mask_for_a_specim_iq_must_say_what_it_was_drawn_on(tmp_path, specim_iq):
    Image.fromarray(MASK).save(path := tmp_path / "mask.png")
    with pytest.raises(InputError, match=r"`turn=90` .* `turn=0`"):
        read_labels(path, specim_iq)
    assert_array_equal(read_labels(path, specim_iq, turn=90).to_array(), np.rot90(MASK))
    assert_array_equal(read_labels(path, specim_iq, turn=0).to_array(), MASK)
    assert_array_equal(read_labels(MASK, specim_iq).to_array(), MASK)
    assert_array_equal(read_labels(path, Scene.from_array(CUBE)).to_array(), MASK)


def test_shapes_for_a_specim_iq_must_say_so_too(tmp_path, specim_iq):
    shape = {"label": "leaf", "shape_type": "rectangle", "points": [[0, 0], [6, 2]]}
    content = {"shapes": [shape], "imageHeight": 12, "imageWidth": 12}
    (path := tmp_path / "a.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match="`turn=90`"):
        read_labels(path, specim_iq)
    drawn = np.zeros((6, 6), int)
    drawn[0, :3] = 1
    assert_array_equal(read_labels(path, specim_iq, turn=90).to_array(), np.rot90(drawn))
