"""Shapes from drawing programs: their angles, their nesting, their pictures and their classes."""

import json
from dataclasses import replace

import numpy as np
import pytest
import shapely
from numpy.testing import assert_array_equal
from rasterio import CRS, Affine

from hsijax import HsijaxWarning, InputError, Scene, read_labels
from hsijax.errors import ElsewhereError
from hsijax.scene import Georeference
from tests.io.samples import BOXES, IDS, NAMES, write_layer

CUBE = np.ones((20, 20, 3))
pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")


def saved(folder, content):
    (folder / "a.json").write_text(json.dumps(content))
    return folder / "a.json"


def coco(folder, annotations, files=("a.png",), classes=("stem",)):
    images = [{"id": k, "file_name": name} for k, name in enumerate(files)]
    categories = [{"id": k, "name": name} for k, name in enumerate(classes)]
    notes = [{"image_id": 0, "category_id": 0} | note for note in annotations]
    return saved(folder, {"images": images, "categories": categories, "annotations": notes})


def names_at(labels):
    return np.array(["", *map(labels.name_of, range(1, 9))])[labels.to_array()]


@pytest.mark.parametrize("outline", [[], [[2, 8, 18, 8, 18, 12, 2, 12]]])
def test_a_box_of_cvats_is_turned_clockwise_about_its_middle(tmp_path, outline):
    box = {"bbox": [2, 8, 16, 4], "segmentation": outline, "attributes": {"rotation": 30.0}}
    down, across = np.indices((20, 20)) - 9.5
    cos, sin = np.cos(np.pi / 6), 0.5
    inside = (abs(across * cos + down * sin) < 8) & (abs(down * cos - across * sin) < 2)
    assert_array_equal(read_labels(coco(tmp_path, [box]), CUBE).to_array(), inside)


def test_an_outline_is_not_turned_again_and_unknown_shapes_are_refused(tmp_path):
    drawn = {"bbox": [0, 0, 8, 8], "segmentation": [[0, 0, 8, 0, 0, 8]]}
    plain = read_labels(coco(tmp_path, [drawn]), CUBE).to_array()
    turned = read_labels(coco(tmp_path, [drawn | {"attributes": {"rotation": 45}}]), CUBE)
    assert_array_equal(turned.to_array(), plain)
    with pytest.raises(InputError, match="as polygons"):
        read_labels(coco(tmp_path, [{"bbox": [2, 8, 16, 4, 0.5]}]), CUBE)
    ellipse = {"label": "a", "shape_type": "ellipse", "points": [[0, 0], [5, 5]]}
    with pytest.raises(InputError, match="unknown type 'ellipse'"):
        read_labels(saved(tmp_path, {"shapes": [ellipse]}), CUBE)


def as_labelme(folder, boxes):
    shapes = [
        {"label": name, "shape_type": "rectangle", "points": [box[:2], box[2:]]}
        for name, box in boxes.items()
    ]
    return saved(folder, {"shapes": shapes})


def as_coco(folder, boxes):
    notes = [
        {"category_id": k, "bbox": [x, y, right - x, bottom - y]}
        for k, (x, y, right, bottom) in enumerate(boxes.values())
    ]
    return coco(folder, notes, classes=boxes)


def as_geopackage(folder, boxes):
    shapes = [shapely.box(*box) for box in boxes.values()]
    return write_layer(folder / "a.gpkg", shapes, list(boxes), crs=None)


def as_envi_text(folder, boxes):
    head, points = "", ""
    for name, (x, y, right, bottom) in boxes.items():
        head += f"; ROI name: {name}\n; ROI npts: {(right - x) * (bottom - y)}\n"
        points += "".join(f"{c + 1} {r + 1}\n" for r in range(y, bottom) for c in range(x, right))
    (folder / "a.txt").write_text(head + points)
    return folder / "a.txt"


@pytest.mark.parametrize("write", [as_labelme, as_coco, as_geopackage, as_envi_text])
@pytest.mark.parametrize("order", [1, -1])
def test_a_shape_inside_another_keeps_its_pixels(tmp_path, write, order):
    boxes = {"tray": (0, 0, 20, 18), "leaf": (2, 2, 15, 15), "spot": (4, 5, 7, 9)}
    expected = np.full((20, 20), "", "U4")
    for name, (x, y, right, bottom) in boxes.items():
        expected[y:bottom, x:right] = name
    path = write(tmp_path, dict([*boxes.items()][::order]))
    assert_array_equal(names_at(read_labels(path, CUBE)), expected)


def test_a_point_inside_a_polygon_keeps_its_pixel_on_the_ground_too(tmp_path):
    grid = Affine(10, 0, 500_000, 0, -10, 4_000_000)
    scene = replace(Scene.from_array(CUBE), georeference=Georeference(grid, CRS.from_epsg(32633)))
    shapes = [shapely.box(*grid @ (2, 2), *grid @ (8, 8)), shapely.Point(grid @ (4.5, 6.5))]
    path = write_layer(tmp_path / "a.gpkg", shapes, ["field", "tree"], geometry_type="Unknown")
    expected = np.full((20, 20), "", "U5")
    expected[2:8, 2:8], expected[6, 4] = "field", "tree"
    assert_array_equal(names_at(read_labels(path, scene)), expected)


@pytest.mark.parametrize("write", [as_labelme, as_geopackage])
@pytest.mark.filterwarnings("ignore:.*have no class")
def test_an_ignored_shape_cuts_a_hole(tmp_path, write):
    path = write(tmp_path, {"__ignore__": (4, 5, 7, 9), "leaf": (2, 2, 15, 15)})
    assert len(read_labels(path, CUBE)) == 13 * 13 - 3 * 4


def test_shapes_that_only_overlap_lose_the_pixels_that_they_share(tmp_path):
    path = as_geopackage(tmp_path, {"a": (0, 0, 10, 10), "b": (8, 0, 12, 2)})
    with pytest.warns(HsijaxWarning, match="4 pixels are claimed by two classes"):
        assert read_labels(path, CUBE).counts == {1: 96, 2: 4}


@pytest.mark.parametrize(
    "spelling",
    ["images\\0c41d7e9-{}.png", "{}_png.rf.9f3ab2c1.jpg", "rgb_{}.png", "{}_rgb.png", "{}.bil.png"],
)
def test_each_cube_finds_the_one_picture_that_holds_its_name(tmp_path, spelling):
    cubes = ["scan1", "scan10", "scan1_2", "scan1_b", "my scan.7"]
    for name in (*cubes, "scan"):
        (tmp_path / f"{name}.hdr").touch()
    notes = [{"image_id": k, "bbox": [k, 0, 1, 1]} for k in range(len(cubes))]
    path = coco(tmp_path, notes, [spelling.format(name.replace(" ", "-")) for name in cubes])
    for k, name in enumerate(cubes):
        scene = Scene.from_array(CUBE, name=str(tmp_path / f"{name}.hdr"))
        assert read_labels(path, scene).cols.tolist() == [k]
    with pytest.raises(ElsewhereError, match="no picture is named after"):
        read_labels(path, Scene.from_array(CUBE, name=str(tmp_path / "scan.hdr")))


def test_cubes_of_one_name_find_their_pictures_by_their_folders(tmp_path):
    notes = [{"image_id": k, "bbox": [k, 0, 1, 1]} for k in range(2)]
    path = coco(tmp_path, notes, ["may.png", "june.png"])
    assert read_labels(path, Scene.from_array(CUBE, name="june/raw.hdr")).cols.tolist() == [1]


def test_among_several_cubes_a_files_only_picture_labels_only_its_own(tmp_path):
    path, other = coco(tmp_path, [{"bbox": [0, 0, 1, 1]}]), Scene.from_array(CUBE, name="b.hdr")
    assert len(read_labels(path, other)) == 1
    with pytest.raises(ElsewhereError):
        read_labels(path, other, outside=print)


def features(properties):
    return [
        {
            "type": "Feature",
            "geometry": shapely.geometry.mapping(box),
            "properties": properties(name),
        }
        for box, name in zip(BOXES, NAMES.values(), strict=True)
    ]


@pytest.mark.parametrize("field", [None, "classification", "classification.name"])
@pytest.mark.parametrize("form", ["collection", "list", "object"])
def test_qupaths_classes_are_the_names_inside_their_property(tmp_path, cube, field, form):
    listed = features(
        lambda name: {
            "objectType": "annotation",
            "name": "first try",
            "classification": {"name": name, "color": [9, 9, 9]},
        }
    )
    given = listed if form == "list" else {"type": "FeatureCollection", "features": listed}
    labels = read_labels(
        given if form == "object" else saved(tmp_path, given), cube, class_field=field
    )
    assert_array_equal(labels.to_array(), IDS)
    assert labels.names == NAMES


@pytest.mark.parametrize(
    ("properties", "ending"),
    [
        (lambda name: {"n": 1, "classification": {"names": [name, "dry"]}}, ": dry"),
        (lambda name: {"n": 1, "survey": {"by": "me", "result": {"label": name}}}, ""),
        (lambda name: {"n": 1, "label": [name]}, ""),
    ],
)
def test_other_nested_classes_are_found(tmp_path, cube, properties, ending):
    path = saved(tmp_path, {"type": "FeatureCollection", "features": features(properties)})
    assert read_labels(path, cube).names == {k: name + ending for k, name in NAMES.items()}


def test_a_feature_whose_type_is_misspelt_is_not_passed_over(tmp_path, cube):
    listed = features(lambda name: {"class": name})
    listed[1]["type"] = "feature"
    with pytest.raises(InputError, match="not 'Feature'"):
        read_labels(saved(tmp_path, {"type": "FeatureCollection", "features": listed}), cube)
