"""The CF conventions, in files that the real libraries write, and in xarray's objects."""

from functools import partial

import geopandas
import netCDF4
import numpy as np
import pytest
import rasterio
import rioxarray
import xarray
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import Affine, warp

import hsijax
from hsijax import InputError, Scene, read_labels, read_scene
from tests.grids import UTM
from tests.io.samples import BOXES, IDS, NAMES, on_ground, write_layer, write_lines
from tests.support import write_geotiff

XS, YS = 364_015 + 30.0 * np.arange(5), 5_809_985 - 30.0 * np.arange(7)
UTM_BY_PARAMETERS = {
    "grid_mapping_name": "transverse_mercator",
    "longitude_of_central_meridian": 15.0,
    "latitude_of_projection_origin": 0.0,
    "scale_factor_at_central_meridian": 0.9996,
    "false_easting": 500_000.0,
    "false_northing": 0.0,
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257223563,
}


def write_netcdf(path, cube, attributes, axes=(), format="NETCDF4", mapping=None):
    """``axes`` give a name its stored values and attributes."""
    with netCDF4.Dataset(path, "w", format=format) as file:
        for name, side in zip(("y", "x", "band"), cube.shape, strict=True):
            file.createDimension(name, side)
        arrays = [("cube", ("y", "x", "band"), cube, attributes)]
        arrays += [(name, (name,), *own) for name, own in dict(axes).items()]
        arrays += [("projection", (), np.int32(0), mapping)] * bool(mapping)
        for name, dimensions, values, stated in arrays:
            variable = file.createVariable(
                name, values.dtype, dimensions, fill_value=stated.get("_FillValue")
            )
            variable.set_auto_maskandscale(False)
            variable.setncatts({k: v for k, v in stated.items() if k != "_FillValue"})
            variable[...] = values
    return path


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(
    "attributes",
    [
        {"valid_range": np.int16([10, 300])},
        {"valid_min": np.int16(20), "scale_factor": 0.5, "add_offset": 3.0},
        {"_FillValue": np.int16(4), "missing_value": np.int16([7, 9])},
        {"_Unsigned": "true", "_FillValue": np.int16(-1), "scale_factor": 0.25},
    ],
    ids=lambda attributes: next(iter(attributes)),
)
def test_values_are_unpacked_as_netcdf4_does(tmp_path, cube, attributes, format):
    cube[0, 1, :2] = -1, -2000
    with netCDF4.Dataset(write_netcdf(tmp_path / "a.nc", cube, attributes, format=format)) as file:
        expected = file["cube"][:].astype(float).filled(np.nan)
    assert np.isnan(expected).any()
    assert_array_equal(read_scene(tmp_path / "a.nc").read(), expected)


@pytest.mark.parametrize(
    "axes",
    [
        {"x": (XS, {}), "y": (YS, {})},
        {"x": (XS / 1000, {"units": "km"}), "y": (YS / 1000, {"units": "km"})},
        {
            "x": (np.arange(5, dtype="i2"), {"scale_factor": 30.0, "add_offset": XS[0]}),
            "y": (np.arange(7, dtype="i2"), {"scale_factor": -30.0, "add_offset": YS[0]}),
        },
    ],
    ids=["metres", "kilometres", "packed"],
)
def test_a_projection_by_parameters_places_labels(tmp_path, cube, axes):
    stated = {"grid_mapping": "projection"}
    path = write_netcdf(tmp_path / "a.nc", cube, stated, axes, mapping=UTM_BY_PARAMETERS)
    shapes = write_layer(tmp_path / "a.gpkg", on_ground(BOXES, "EPSG:4326"), crs="EPSG:4326")
    assert_array_equal(read_labels(shapes, read_scene(path)).to_array(), IDS)


@pytest.mark.parametrize("west", [200.0, 178.5, -160.0])
def test_longitudes_are_met_however_either_side_counts_them(tmp_path, cube, west):
    axes = {"x": (west + np.arange(5.0), {"units": "degrees_east"}), "y": (np.arange(7.0), {})}
    scene = read_scene(write_netcdf(tmp_path / "a.nc", cube, {}, axes))
    rows = [((west + 1) % 360, 2, 1), ((west + 3 + 180) % 360 - 180, 5, 2)]
    labels = read_labels(write_lines(tmp_path / "a.csv", "lon,lat,class", rows), scene)
    assert_array_equal([labels.rows, labels.cols], [[2, 5], [1, 3]])
    grid = Affine(1, 0, west - 0.5 - 360 * np.sign(west), 0, -1, 6.5)
    raster = write_geotiff(tmp_path / "a.tif", IDS[::-1], crs="EPSG:4326", transform=grid)
    assert_array_equal(read_labels(raster, scene).to_array(), IDS)


@pytest.mark.parametrize("name", ["band", "wavelength", "lambda", "spectral", "channel"])
def test_a_coordinate_of_light_gives_the_wavelengths_and_their_axis(tmp_path, cube, name):
    array = xarray.DataArray(cube.swapaxes(1, 2), dims=("a", name, "b"), name="cube")
    array.assign_coords({name: np.linspace(0.4, 0.8, 9)}).to_netcdf(tmp_path / "a.nc")
    scene = read_scene(tmp_path / "a.nc")
    assert_array_equal(scene.read(), cube)
    assert_allclose(scene.wavelengths, np.linspace(400, 800, 9))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("version", [2, 3])
def test_zarr_of_xarray_keeps_its_fill_scale_and_place(tmp_path, cube, version):
    values = np.where(cube == 3, np.nan, cube / 2)
    array = xarray.DataArray(values, {"y": YS, "x": XS}, ("y", "x", "band"), "cube")
    data = array.rio.write_crs(UTM["crs"]).to_dataset().assign_coords(band=list("abcdefghi"))
    data["cube"].encoding |= {"dtype": "f4", "_FillValue": -7.0, "scale_factor": 0.5}
    data.to_zarr(tmp_path / "a.zarr", zarr_format=version)
    for path in (tmp_path / "a.zarr", tmp_path / "a.zarr/cube"):
        scene = read_scene(path)
        assert_array_equal(scene.read(), values)
        assert (scene.georeference.transform, scene.georeference.crs) == (
            UTM["transform"],
            UTM["crs"],
        )
    zarr.save_array(tmp_path / "bare.zarr", cube, zarr_format=version)
    assert_array_equal(read_scene(tmp_path / "bare.zarr").read(), cube)


def test_zarr_of_gdal_keeps_its_place(tmp_path, cube):
    cube = cube[..., :1]  # of several bands, GDAL 3.10 writes no CRS
    write_geotiff(tmp_path / "a.zarr", cube, driver="Zarr", **UTM)
    scene = read_scene(tmp_path / "a.zarr")
    assert_array_equal(scene.read(), cube)
    assert (scene.georeference.transform, scene.georeference.crs) == (UTM["transform"], UTM["crs"])


@pytest.mark.parametrize(
    "form",
    [
        lambda a: a,
        lambda a: a.transpose("y", "x", "band"),
        lambda a: a.transpose("x", "band", "y"),
        lambda a: a.expand_dims("time"),
        lambda a: a.to_dataset(name="cube"),
    ],
)
def test_xarray_is_read_by_its_dimensions_fill_and_crs(tmp_path, cube, form):
    array = rioxarray.open_rasterio(write_geotiff(tmp_path / "a.tif", cube, nodata=3, **UTM))
    for scene in (Scene.from_array(form(array)), read_scene(form(array))):
        assert_array_equal(scene.read(), np.where(cube == 3, np.nan, cube))
        assert (scene.georeference.transform, scene.georeference.crs) == (
            UTM["transform"],
            UTM["crs"],
        )


def test_a_dataset_of_a_variable_a_band_is_one_cube(tmp_path, cube):
    data = rioxarray.open_rasterio(
        write_geotiff(tmp_path / "a.tif", cube, **UTM), band_as_variable=True
    )
    assert_array_equal(Scene.from_array(data).read(), cube)


def test_labels_of_xarray_and_geopandas_are_placed(tmp_path, scene):
    array = rioxarray.open_rasterio(write_geotiff(tmp_path / "a.tif", IDS, **UTM))
    frame = geopandas.GeoDataFrame(
        {"cover": NAMES.values()}, geometry=on_ground(BOXES), crs=UTM["crs"]
    )
    for given in (array, array.squeeze(), array.sortby("y"), frame, frame.to_crs(4326)):
        assert_array_equal(read_labels(given, scene).to_array(), IDS)


def test_fit_and_predict_take_those_objects(tmp_path, fields):
    cube, train = (
        rioxarray.open_rasterio(write_geotiff(tmp_path / f"{k}.tif", array, **UTM))
        for k, array in enumerate((fields.cube, fields.train))
    )
    rows, cols = np.nonzero(fields.train)
    points = warp.transform(UTM["crs"], 4326, *(UTM["transform"] @ (cols + 0.5, rows + 0.5)))
    frame = geopandas.GeoDataFrame(
        {"class": fields.train[rows, cols]}, geometry=geopandas.points_from_xy(*points), crs=4326
    )
    fit = partial(
        hsijax.fit, recipe="random-forest", settings={"classifier.trees": 3}, estimate=False
    )
    expected = hsijax.predict(fit(fields.cube, fields.train), fields.cube)
    for labels in (train.sortby("y"), frame):
        model = fit(cube, labels)
        assert_array_equal(hsijax.predict(model, cube).classes, expected.classes)


def test_a_list_of_scenes_with_the_labels_of_one_is_refused(cube):
    for second in (cube, cube[:3]):
        with pytest.raises(InputError, match="2 data sets"):
            hsijax.sweep([cube, second], IDS)


@pytest.mark.parametrize("unpacked", [False, True])
def test_bands_that_xarray_has_moved_keep_their_own_scales_and_wavelengths(
    tmp_path, cube, unpacked
):
    turned = UTM | {"transform": UTM["transform"] @ Affine.rotation(20)}
    with rasterio.open(write_geotiff(tmp_path / "a.tif", cube, **turned), "r+") as file:
        file.scales, file.descriptions = np.arange(1, 10) / 8, [f"{k}00 nm" for k in range(4, 13)]
    array = rioxarray.open_rasterio(tmp_path / "a.tif", mask_and_scale=unpacked)
    scene = read_scene(array.isel(band=[8, 0, 3, 2, 1], x=slice(2, None)))
    assert_array_equal(scene.read(), (cube * np.arange(1, 10) / 8)[:, 2:, [8, 0, 3, 2, 1]])
    assert scene.wavelengths.tolist() == [1200, 400, 700, 600, 500]
    assert scene.georeference.transform.almost_equals(
        turned["transform"] @ Affine.translation(2, 0)
    )


def test_the_users_nodata_lifts_a_wrong_valid_range(tmp_path, cube):
    path = write_netcdf(tmp_path / "a.nc", cube, {"valid_range": [0.0, 1.0]})
    assert_array_equal(read_scene(path, nodata=np.nan).read(), cube)
