import json

import numpy as np
import pyogrio
import pytest
import shapely
from numpy.testing import assert_array_equal
from PIL import Image
from rasterio import Affine, warp

from hsijax import HsijaxWarning, InputError, read_labels
from tests.grids import UTM
from tests.support import run, write_envi, write_geotiff

IDS = np.zeros((7, 5), int)
IDS[:2, :3], IDS[4:, 3:], IDS[6, 0] = 1, 2, 2
NAMES = {1: "forêt", 2: "water"}


def ground(col, row, crs=UTM["crs"]):
    x, y = UTM["transform"] @ (col, row)
    (x,), (y,) = warp.transform(UTM["crs"], crs, [x], [y])
    return x, y


def write_shapes(path, shapes, classes, crs="EPSG:4326", **options):
    """``shapes`` are in columns and rows."""
    placed = shapely.transform(shapes, lambda points: np.array([ground(*p, crs) for p in points]))
    columns = [
        np.array(classes, object if isinstance(classes[0], str) else None),
        np.arange(len(shapes)),
    ]
    pyogrio.raw.write(
        path,
        shapely.to_wkb(placed),
        columns,
        ["cover", "plot"],
        crs=crs,
        geometry_type="Unknown",
        **options,
    )
    return path


SHAPES = [shapely.box(0.1, 0.1, 3.1, 2.2), shapely.box(3, 4, 9, 7), shapely.box(0.1, 6.1, 0.2, 6.2)]


@pytest.mark.parametrize(
    ("blank", "profile"), [(0, {}), (np.nan, {}), (-1, {}), (999, {"nodata": 999})]
)
def test_float_ids_are_kept_and_every_mark_of_no_label_is_left_out(tmp_path, scene, blank, profile):
    path = write_geotiff(tmp_path / "a.tif", np.array([blank, 10, 300.0])[IDS], **profile)
    assert_array_equal(read_labels(path, scene).to_array(), np.array([0, 10, 300])[IDS])


def test_unlabelled_names_other_values_and_lets_zero_be_a_class(tmp_path):
    np.save(tmp_path / "a.npy", IDS)
    assert read_labels(tmp_path / "a.npy", unlabelled=[2]).counts == {0: 22, 1: 6}


@pytest.mark.parametrize("mode", ["P", "RGB", "RGBA"])
def test_a_palette_or_colour_image_is_decoded_with_its_colours(tmp_path, scene, mode):
    image = Image.fromarray(IDS.astype("u1")).convert("P")
    image.putpalette([0, 0, 0, 0, 200, 0, 9, 9, 255])
    image.convert(mode).save(tmp_path / "a.png")
    labels = read_labels(tmp_path / "a.png", scene)
    assert_array_equal(labels.to_array(), IDS)
    assert labels.colours == {1: (0, 200, 0), 2: (9, 9, 255)}


def test_a_photograph_or_an_image_of_values_is_not_labels(tmp_path):
    Image.fromarray(np.random.default_rng(0).integers(256, size=(20, 20, 3), dtype="u1")).save(
        tmp_path / "a.png"
    )
    np.save(tmp_path / "a.npy", np.arange(1600).reshape(40, 40))
    for name, message in (("a.png", "flat colours"), ("a.npy", "limit is 1,000")):
        with pytest.raises(InputError, match=message):
            read_labels(tmp_path / name)


def test_an_envi_classification_keeps_its_names_and_colours(tmp_path):
    extra = "class names = {none, tall grass,\n water}\nclass lookup = {0,0,0, 1,2,3, 4,5,6}"
    labels = read_labels(write_envi(tmp_path / "a", IDS.astype("u1"), extra=extra))
    assert (labels.names, labels.colours) == (
        {1: "tall grass", 2: "water"},
        {1: (1, 2, 3), 2: (4, 5, 6)},
    )


def test_a_finer_shifted_raster_in_another_crs_is_aligned(tmp_path, scene):
    west, north = ground(-3, -3, "EPSG:4326")
    transform = Affine(5e-5, 0, west, 0, -3e-5, north)
    rows, cols = np.indices((130, 110)).reshape(2, -1) + 0.5
    across, down = np.floor(
        ~UTM["transform"]
        @ np.array(warp.transform("EPSG:4326", UTM["crs"], *(transform @ (cols, rows))))
    ).astype(int)
    fine = np.pad(IDS, 9)[down + 9, across + 9].reshape(130, 110)
    path = write_geotiff(tmp_path / "a.tif", fine, crs="EPSG:4326", transform=transform)
    assert_array_equal(read_labels(path, scene).to_array(), IDS)


def test_a_raster_of_the_same_shape_elsewhere_is_not_taken_at_face_value(tmp_path, scene):
    def moved(cols):
        return write_geotiff(
            tmp_path / "a.tif",
            IDS,
            crs=UTM["crs"],
            transform=UTM["transform"] @ Affine.translation(cols, 0),
        )

    assert_array_equal(
        read_labels(moved(1), scene).to_array(), np.pad(IDS[:, :-1], ((0, 0), (1, 0)))
    )
    with pytest.raises(InputError, match="does not overlap"):
        read_labels(moved(500), scene)


@pytest.mark.parametrize(
    ("name", "crs"), [("a.gpkg", "EPSG:3857"), ("a.shp", "EPSG:32633"), ("a.geojson", "EPSG:4326")]
)
def test_polygons_in_any_crs_are_burned_in_with_their_names(tmp_path, scene, name, crs):
    path = write_shapes(tmp_path / name, SHAPES, ["forêt", "water", " Water"], crs)
    labels = read_labels(path, scene, class_field="cover")
    assert_array_equal(labels.to_array(), IDS)
    assert labels.names == {1: "forêt", 2: "Water"}


def test_what_falls_outside_and_what_two_classes_claim_is_counted(tmp_path, scene):
    shapes = [*SHAPES, shapely.Point(40, 2), shapely.Point(0.5, 0.5), shapely.Point(0.6, 0.4)]
    with pytest.warns(HsijaxWarning) as heard:
        path = write_shapes(tmp_path / "a.gpkg", shapes, [1, 2, 2, 1, 2, 1])
        labels = read_labels(path, scene, class_field="cover")
    assert "1 of the 6 features" in str(heard[0].message)
    assert "1 pixels are claimed by two" in str(heard[1].message)
    assert labels.counts == {1: 5, 2: 7}


def test_an_ambiguous_vector_file_names_the_option(tmp_path, scene):
    path = write_shapes(tmp_path / "a.gpkg", SHAPES, [1, 2, 2])
    with pytest.raises(InputError, match="`class_field`: cover, plot"):
        read_labels(path, scene)
    assert (
        json.loads(run("info", path, "--json", "--class-field", "cover").stdout)["classes"][1][
            "features"
        ]
        == 2
    )
    with pytest.raises(InputError, match="not georeferenced"):
        read_labels(path, np.ones((7, 5, 2)), class_field="cover")
    write_shapes(path, SHAPES, [1, 2, 2], layer="second")
    with pytest.raises(InputError, match="`layer`"):
        read_labels(path, scene)


def test_test_labels_keep_the_ids_that_training_gave_their_names(tmp_path, scene):
    train = read_labels(
        write_shapes(tmp_path / "a.gpkg", SHAPES, ["b", "c", "c"]), scene, class_field="cover"
    )
    test = read_labels(
        write_shapes(tmp_path / "b.gpkg", SHAPES, ["a", "c", "c"]),
        scene,
        class_field="cover",
        like=train,
    )
    assert test.names == {2: "c", 3: "a"}


def table(header, line):
    def cells(row, col):
        (x, y), (lon, lat) = ground(col + 0.5, row + 0.5), ground(col + 0.5, row + 0.5, "EPSG:4326")
        return line.format(row=row, col=col, x=x, y=y, lon=lon, lat=lat, name=NAMES[IDS[row, col]])

    return "\n".join([header, *(cells(*at) for at in np.argwhere(IDS))])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (table("row,col,class", "{row},{col},{name}"), "utf-8"),
        (table('"Class", "Col" , "Row",', '"{name}", {col}.0, {row},') + "\n,,,\n", "utf-8-sig"),
        (
            table("Survey of May\n\nX\tY\tcover", "{x:,.1f}\t{y:,.1f}\t{name}").replace(
                "\n", "\r\n"
            ),
            "utf-16",
        ),
        (
            table("sep=;\nid;Latitude;Longitude;class", "7;{lat};{lon};{name}").replace(".", ","),
            "cp1252",
        ),
    ],
    ids=["plain", "quoted", "titled", "german"],
)
def test_a_csv_as_spreadsheets_save_it_gives_the_same_labels(tmp_path, scene, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    labels = read_labels(tmp_path / "a.csv", scene)
    assert_array_equal(labels.to_array(), IDS)
    assert labels.names == NAMES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,4,1", "no header"),
        ("row,col,class\n1,2,a\n1.5,2,b", "line 3: '1.5' under 'row'"),
        ("row,col,class\n1,2,a,b", "line 2, has 4 values"),
        ("x;y;class\n364,015;581,000;a", "decimals or thousands"),
        ("row,col,class\n1,2,a\n#N/A,2,b", "line 3: '#N/A'"),
        ("row,col,class\n70,2,a", "All 1 points"),
    ],
)
def test_an_unclear_csv_names_the_cause(tmp_path, scene, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_labels(tmp_path / "a.csv", scene)


def test_envi_roi_text_counts_from_one(tmp_path, scene):
    lines = ["; ENVI Output of ROIs (4.8)", "; Number of ROIs: 2", "; File Dimension: 5 x 7", ";"]
    for k, name in NAMES.items():
        lines += [
            f"; ROI name: {name}",
            f"; ROI rgb value: {{{k}, 0, 9}}",
            f"; ROI npts: {(k == IDS).sum()}",
        ]
    lines.append(";  ID  X  Y  B1")
    for k in NAMES:
        lines += [
            f"  {n + 1}  {col + 1}  {row + 1}  0.3"
            for n, (row, col) in enumerate(np.argwhere(k == IDS))
        ] + [""]
    (tmp_path / "roi.txt").write_text("\n".join(lines), encoding="utf-8")
    labels = read_labels(tmp_path / "roi.txt", scene)
    assert_array_equal(labels.to_array(), IDS)
    assert (labels.names, labels.colours[2]) == (NAMES, (2, 0, 9))


def test_a_named_raster_with_other_ids_is_matched_by_name(tmp_path):
    train = read_labels(write_envi(tmp_path / "a", IDS, extra="class names = {none, grass, water}"))
    other = write_envi(tmp_path / "b", -IDS % 3, extra="class names = {none, Water, Grass}")
    assert_array_equal(read_labels(other, like=train).to_array(), IDS)
    assert read_labels(other, unlabelled=["water"]).counts == {2: 6}


def test_marks_of_a_missing_class_are_no_class_and_a_stray_word_renumbers_nothing(tmp_path, scene):
    def read(*classes):
        rows = (f"{k},0,{value}" for k, value in enumerate(classes))
        (tmp_path / "a.csv").write_text("\n".join(["row,col,class", *rows]))
        return read_labels(tmp_path / "a.csv", scene)

    with pytest.warns(HsijaxWarning, match="5 of the 7 points"):
        assert read("b", "NA", "#N/A", "NaN", 0, -1, "a").names == {1: "a", 2: "b"}
    with pytest.raises(InputError, match="but for 'l0'"):
        read(1, 2, 10, "l0")


def test_a_point_that_the_projection_cannot_show_is_only_outside(tmp_path, scene):
    lon, lat = ground(0.5, 0.5, "EPSG:4326")
    (tmp_path / "a.csv").write_text(f"lon,lat,class\n105,0,1\n{lon},{lat},2\n13,95,1")
    with pytest.warns(HsijaxWarning, match="2 of the 3 points"):
        assert read_labels(tmp_path / "a.csv", scene).counts == {2: 1}


def test_ids_saved_as_grey_or_with_a_leading_axis_are_kept(tmp_path, scene):
    Image.fromarray(10 * IDS.astype("u1")).convert("RGB").save(tmp_path / "cube.bmp")
    np.save(tmp_path / "a.npy", 10 * IDS[None])
    for name in ("cube.bmp", "a.npy"):
        assert_array_equal(read_labels(tmp_path / name, scene).to_array(), 10 * IDS)
