"""Class names as they are written, and labels that are probably not what was meant."""

import numpy as np
import pyogrio
import pytest
import shapely
from numpy.testing import assert_array_equal
from PIL import Image
from rasterio.shutil import copy

from hsijax import HsijaxWarning, InputError, Scene, read_labels
from tests.grids import UTM
from tests.io.samples import BOXES, IDS, NAMES, on_ground, write_layer, write_lines
from tests.support import write_envi, write_geotiff

pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")
PIXELS = [(1, 0), (2, 4), (6, 2)]
POINTS = shapely.points([(col + 0.5, row + 0.5) for row, col in PIXELS])


def places(crs):
    return shapely.get_coordinates(on_ground(POINTS, crs)).tolist()


def assert_pixels(labels):
    assert list(zip(labels.rows, labels.cols, strict=True)) == PIXELS


@pytest.mark.filterwarnings("ignore:.*all are read as names")
@pytest.mark.parametrize(
    "codes",
    [
        ("1_11", "11_1", "2_1"), ("6510", "91E0", "9130"), ("1.1", "1.10", "2.0"),
        ("011", "11", "12"), ("inf", "1e3", "0x1F"), ("# 1", "# 2", "#3"),
    ],
)  # fmt: skip
def test_codes_that_look_like_numbers_are_names_also_in_later_labels(tmp_path, scene, codes):
    rows = [(code, *pixel) for code, pixel in zip(codes, PIXELS, strict=True)]
    labels = read_labels(write_lines(tmp_path / "a.csv", "class,row,col", rows), scene)
    assert tuple(labels.names[k] for k in labels.ids) == codes
    later = read_labels(
        write_lines(tmp_path / "b.csv", "class,row,col", rows[2:]), scene, like=labels
    )
    assert later.ids.tolist() == labels.ids[2:].tolist()


def test_whole_numbers_stay_ids_and_padded_ones_keep_their_spelling(tmp_path, scene):
    rows = [(*pixel, code) for code, pixel in zip(("07", "3.0", "12"), PIXELS, strict=True)]
    labels = read_labels(write_lines(tmp_path / "a.csv", "row,col,class", rows), scene)
    assert (labels.ids.tolist(), labels.names) == ([7, 3, 12], {7: "07"})


def test_a_row_that_is_commented_out_stays_out(tmp_path, scene):
    for header, rows in {
        "class,row,col": [("a", 0, 0), ("# a", 1, 1), ("# to check",)],
        "row,col,class": [(0, 0, "a"), ("# 1", 1, "b")],
    }.items():
        assert len(read_labels(write_lines(tmp_path / "a.csv", header, rows), scene)) == 1


def test_a_field_of_measurements_is_no_class(tmp_path, scene):
    rows = [(*pixel, 0.37 + k) for k, pixel in enumerate(np.argwhere(IDS))]
    with pytest.raises(InputError, match=r"a number of its own.*`class_field`"):
        read_labels(write_lines(tmp_path / "a.csv", "row,col,height", rows), scene)


@pytest.mark.parametrize("kind", ["aux.xml", "ERDAS", "vat.dbf"])
def test_an_attribute_table_names_a_rasters_classes(tmp_path, kind):
    path = write_geotiff(tmp_path / "a.tif", IDS.astype("u1"), **UTM)
    if kind == "vat.dbf":
        columns = [np.array([*NAMES]), np.array([4.0, 6, 6]), np.array([*NAMES.values()], object)]
        pyogrio.raw.write(
            f"{path}.vat.dbf",
            None,
            columns,
            ["Value", "Count", "LandCover"],
            driver="ESRI Shapefile",
        )
    else:
        rows = "".join(
            f'<Row index="{k}"><F>{k}</F><F>{NAMES.get(k, "")}</F></Row>' for k in range(4)
        )
        (tmp_path / "a.tif.aux.xml").write_text(
            '<PAMDataset><PAMRasterBand band="1"><GDALRasterAttributeTable>'
            '<FieldDefn index="0"><Name>Value</Name><Type>0</Type><Usage>0</Usage></FieldDefn>'
            '<FieldDefn index="1"><Name>Cover</Name><Type>2</Type><Usage>0</Usage></FieldDefn>'
            f"{rows}</GDALRasterAttributeTable></PAMRasterBand></PAMDataset>"
        )
    if kind == "ERDAS":
        copy(path, path := tmp_path / "b.img", driver="HFA")
    assert read_labels(path).names == NAMES


def test_a_name_in_envis_list_may_start_with_a_hash(tmp_path):
    extra = "class names = {\nnone,\n# a comment\n#1,\n#ff0000,\n# 3}"
    assert read_labels(write_envi(tmp_path / "a", IDS, extra=extra)).names == {
        1: "#1",
        2: "#ff0000",
        3: "# 3",
    }


@pytest.mark.parametrize(
    ("names", "encoding"), [("лес поле река", "utf-8"), ("forêt pré œ€", "cp1252")]
)
def test_a_shapefile_that_states_no_code_page_says_that_it_was_guessed(
    tmp_path, scene, names, encoding
):
    path = write_layer(tmp_path / "a.shp", on_ground(BOXES), names.split(), encoding=encoding)
    assert {*read_labels(path, scene).names.values()} == {*names.split()}
    (tmp_path / "a.cpg").unlink()
    labels = read_labels(path, scene)
    assert {*labels.names.values()} == {*names.split()}
    assert ("`encoding`" in " ".join(labels.notes)) == (encoding != "utf-8")
    assert {*read_labels(path, scene, encoding=encoding).names.values()} == {*names.split()}


@pytest.mark.filterwarnings("error::hsijax.HsijaxWarning")
def test_pixels_are_used_where_rounded_places_agree_with_them(tmp_path, scene):
    rows = [
        (*pixel, *np.round(place, 3), 1)
        for pixel, place in zip(PIXELS, places("EPSG:4326"), strict=True)
    ]
    labels = read_labels(write_lines(tmp_path / "a.csv", "row,col,lon,lat,class", rows), scene)
    assert_pixels(labels)
    assert "by the columns col,row as pixels" in " ".join(labels.notes)


@pytest.mark.parametrize(
    ("header", "points", "message", "option"),
    [
        ("lat,lon", places("EPSG:4326"), "coordinates='lat,lon'", {"coordinates": "lat,lon"}),
        ("x,y", places("EPSG:3857"), "cube's was assumed.*`crs", {"crs": "EPSG:3857"}),
        ("x,y", [pixel[::-1] for pixel in PIXELS], "crs='pixels'", {"crs": "pixels"}),
        ("a,b", places(UTM["crs"]), "`coordinates`", {"coordinates": "a,b"}),
    ],
)
def test_the_option_that_a_refusal_names_settles_it(
    tmp_path, scene, header, points, message, option
):
    path = write_lines(tmp_path / "a.csv", f"{header},class", [(*point, 1) for point in points])
    with pytest.raises(InputError, match=message):
        read_labels(path, scene)
    assert_pixels(read_labels(path, scene, **option))


def test_an_undefined_crs_is_none_and_a_wrong_one_is_found_out(tmp_path, scene):
    undefined = 'LOCAL_CS["Undefined Cartesian SRS",UNIT["metre",1]]'
    assert_pixels(
        read_labels(write_layer(tmp_path / "a.gpkg", on_ground(POINTS), crs=undefined), scene)
    )
    wrong = write_layer(tmp_path / "b.gpkg", on_ground(POINTS), crs="EPSG:4326")
    with pytest.raises(InputError, match="`crs='none'`"):
        read_labels(wrong, scene)
    assert_pixels(read_labels(wrong, scene, crs="none"))


def test_shapes_of_class_zero_are_refused_with_the_option_that_keeps_them(tmp_path, scene):
    path = write_layer(tmp_path / "a.gpkg", on_ground(BOXES), [0, 1, 2])
    with pytest.raises(InputError, match=r"class 0.*`unlabelled=\[-1]`.*`unlabelled=\[0]`"):
        read_labels(path, scene)
    with pytest.warns(HsijaxWarning, match="1 of the 3 features.*class 0"):
        assert read_labels(path, scene, unlabelled=[0]).counts == {1: 6, 2: 6}
    assert read_labels(path, scene, unlabelled=[-1]).counts == {0: 4, 1: 6, 2: 6}


def test_ids_that_compression_or_smoothing_made_up_are_refused(tmp_path):
    mask = Image.fromarray(np.pad(80 * IDS, 1).repeat(5, 0).repeat(5, 1).astype("u1"))
    mask.save(tmp_path / "a.jpg", quality=95)
    write_geotiff(tmp_path / "a.tif", np.asarray(mask), compress="jpeg")
    for name in ("a.jpg", "a.tif"):
        with pytest.raises(InputError, match="lossy"):
            read_labels(tmp_path / name)
    mask.resize((70, 90), Image.BILINEAR).save(tmp_path / "a.png")
    with pytest.raises(InputError, match="smoothing"):
        read_labels(tmp_path / "a.png")


@pytest.mark.filterwarnings("error::hsijax.HsijaxWarning")
def test_real_label_maps_bring_no_warning(data):
    for path in (data / "label_maps").glob("*_gt.mat"):
        assert len(read_labels(path).classes) > 5


def test_a_cube_with_no_place_refuses_real_coordinates(tmp_path, cube):
    path = write_lines(tmp_path / "a.csv", "lon,lat,class", [(1, 1, 1), (4, 5, 2)])
    with pytest.raises(InputError, match="not georeferenced"):
        read_labels(path, Scene.from_array(cube))
    assert_array_equal(read_labels(path, cube, crs="pixels").rows, [1, 5])


@pytest.mark.filterwarnings("error::hsijax.HsijaxWarning")
def test_a_sites_one_place_or_columns_of_sizes_do_not_displace_pixels(tmp_path, scene):
    for header, rest in {"lon,lat": places("EPSG:4326")[:1] * 3, "size_x,size_y": PIXELS}.items():
        rows = [(*pixel, *own, 1) for pixel, own in zip(PIXELS, rest, strict=True)]
        assert_pixels(
            read_labels(write_lines(tmp_path / "a.csv", f"row,col,{header},class", rows), scene)
        )


def test_degrees_may_end_in_a_point_of_the_compass(tmp_path, scene):
    rows = [(f"{lon}° E", f"{lat}N", 1) for lon, lat in places("EPSG:4326")]
    assert_pixels(read_labels(write_lines(tmp_path / "a.csv", "lon,lat,class", rows), scene))


def test_zeros_beside_a_declared_nodata_are_refused(tmp_path):
    path = write_geotiff(tmp_path / "a.tif", np.uint8([255, 0, 1, 2])[IDS], nodata=255)
    with pytest.raises(InputError, match=r"4 pixels of 0.*`unlabelled=\[-1]`"):
        read_labels(path)
