"""The same three patches, from every format of points and shapes."""

import base64
import gc
import gzip
import io
import json
import shutil
import tarfile
import weakref
import zipfile

import numpy as np
import pytest
import shapely
from numpy.testing import assert_array_equal
from PIL import Image
from rasterio.crs import CRS

from hsijax import InputError, Scene, read_labels
from hsijax.io.files.layers import read_features
from tests.grids import UTM
from tests.io.samples import (
    BOXES,
    IDS,
    NAMES,
    PATCHES,
    on_ground,
    write_layer,
    write_lines,
    write_workbook,
)
from tests.support import run, write_geotiff

pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")


@pytest.fixture
def leaf(cube):
    """A cube with no place."""
    return Scene.from_array(cube, name="leaf.hdr")


def assert_patches(labels):
    assert_array_equal(labels.to_array(), IDS)
    assert labels.names == NAMES


def pack(target, files, folder=""):
    if target.name.endswith("tar.gz"):
        with tarfile.open(target, "w:gz") as tar:
            for file in files:
                tar.add(file, folder + file.name)
        return target
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, folder + file.name)
            archive.writestr(f"__MACOSX/{folder}._{file.name}", "left by macOS")
        archive.writestr(f"{folder}readme.txt", "Field visit in May.")
    return target


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.geojson", "a.gdb", "a.tab"])
@pytest.mark.parametrize("archive", ["a.zip", "a.tar.gz", "nested"])
def test_any_format_in_any_archive(tmp_path, scene, name, archive):
    (own := tmp_path / "own").mkdir()
    drivers = {"a.gdb": "OpenFileGDB", "a.tab": "MapInfo File"}
    path = write_layer(own / name, on_ground(BOXES), driver=drivers.get(name))
    files, folder = (path if path.is_dir() else own).iterdir(), "survey/" + "a.gdb/" * path.is_dir()
    packed = pack(tmp_path / archive.replace("nested", "inner.zip"), files, folder)
    if archive == "nested":
        packed = pack(tmp_path / "outer.zip", [packed])
    assert_patches(read_labels(packed, scene))


def test_a_gzipped_file_a_folder_a_shapefiles_part_and_a_zipped_raster(tmp_path, scene):
    (own := tmp_path / "own").mkdir()
    write_layer(own / "a.shp", on_ground(BOXES))
    text = write_layer(tmp_path / "a.geojson", on_ground(BOXES)).read_bytes()
    (tmp_path / "b.geojson.gz").write_bytes(gzip.compress(text))
    for path in (own, own / "a.dbf", tmp_path / "b.geojson.gz"):
        assert_patches(read_labels(path, scene))
    raster = pack(tmp_path / "a.zip", [write_geotiff(tmp_path / "a.tif", IDS, **UTM)])
    assert_array_equal(read_labels(raster, scene).to_array(), IDS)


@pytest.mark.parametrize("suffix", [".dbf", ".shx"])
def test_a_shapefiles_missing_part_is_named(tmp_path, scene, suffix):
    write_layer(tmp_path / "a.shp", on_ground(BOXES)).with_suffix(suffix).unlink()
    with pytest.raises(InputError, match=rf"a\{suffix} is missing"):
        read_labels(tmp_path / "a.shp", scene)


def test_a_file_for_each_class_is_joined_on_request(tmp_path, scene):
    for k, name in NAMES.items():
        write_layer(tmp_path / f"{name}.shp", on_ground(BOXES[k - 1 : k]), [0], fields=["id"])
    with pytest.raises(InputError, match=r"`layer='\*'` `class_field='layer'`"):
        read_labels(tmp_path, scene)
    assert_patches(read_labels(tmp_path, scene, layer="*", class_field="layer"))


@pytest.mark.parametrize("title", ["{name}", "Untitled polygon"])
def test_google_earths_folders_are_all_read(tmp_path, scene, title):
    folders = ""
    for name, shape in zip(NAMES.values(), on_ground(BOXES, "EPSG:4326"), strict=True):
        ring = " ".join(f"{x},{y},0" for x, y in shape.exterior.coords)
        folders += (
            f"<Folder><name>{name}</name><Placemark><name>{title.format(name=name)}</name><Polygon>"
            f"<outerBoundaryIs><LinearRing><coordinates>{ring}</coordinates></LinearRing>"
            "</outerBoundaryIs></Polygon></Placemark></Folder>"
        )
    (tmp_path / "doc.kml").write_text(f"<kml><Document>{folders}</Document></kml>")
    Image.new("RGB", (2, 2)).save(tmp_path / "pin.png")
    packed = pack(tmp_path / "a.kmz", [tmp_path / "doc.kml", tmp_path / "pin.png"])
    assert_patches(read_labels(packed, scene, class_field=None if "{" in title else "folder"))


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("WKT", lambda box: on_ground(box).wkt),
        ("geom", lambda box: f"SRID=3857;{on_ground(box, 'EPSG:3857').wkt}"),
        (".geo", lambda box: shapely.to_geojson(on_ground(box, "EPSG:4326")).replace('"', '""')),
    ],
)
def test_shapes_in_a_column_of_a_table(tmp_path, scene, header, spell):
    rows = [(name, f'"{spell(box)}"') for name, box in zip(NAMES.values(), BOXES, strict=True)]
    assert_patches(read_labels(write_lines(tmp_path / "a.csv", f"cover,{header}", rows), scene))


def test_a_workbook_with_a_title_and_other_sheets(tmp_path, scene):
    rows = [[int(r), int(c), NAMES[IDS[r, c]]] for r, c in np.argwhere(IDS)]
    sheet = [["Survey of May"], [], ["Row", "Col", "Class"], *rows]
    assert_patches(
        read_labels(write_workbook(tmp_path / "a.xlsx", {"notes": [["hi"]], "May": sheet}), scene)
    )
    write_workbook(tmp_path / "a.xlsx", {"June": sheet[:5], "May": sheet})
    with pytest.raises(InputError, match="`layer`: June, May"):
        read_labels(tmp_path / "a.xlsx", scene)
    assert_patches(read_labels(tmp_path / "a.xlsx", scene, layer="May"))


@pytest.mark.parametrize("placed", [True, False])
def test_envis_xml_on_the_ground_or_in_pixels(tmp_path, scene, placed):
    system, regions = CRS.from_string(UTM["crs"]).to_wkt() if placed else "none", ""
    for name, shape in zip(NAMES.values(), on_ground(BOXES) if placed else BOXES, strict=True):
        ring = " ".join(map(str, shapely.get_coordinates(shape).ravel()))
        regions += (
            f'<Region name="{name}" color="1,2,3"><GeometryDef><CoordSysStr>{system}</CoordSysStr>'
            f"<Polygon><Exterior><LinearRing><Coordinates>{ring}</Coordinates></LinearRing>"
            "</Exterior></Polygon></GeometryDef></Region>"
        )
    (tmp_path / "a.xml").write_text(f"<RegionsOfInterest>{regions}</RegionsOfInterest>")
    assert_patches(labels := read_labels(tmp_path / "a.xml", scene))
    assert labels.colours[1] == (1, 2, 3)


@pytest.mark.parametrize("sign", [1, -1], ids=["downward", "as in QGIS"])
def test_shapes_on_a_cube_with_no_place_are_its_pixels(tmp_path, leaf, sign):
    shapes = shapely.transform(BOXES, lambda xy: xy * (1, sign))
    assert_patches(read_labels(write_layer(tmp_path / "a.gpkg", shapes, crs=None), leaf))
    assert_patches(read_labels(write_layer(tmp_path / "b.gpkg", shapes, crs="EPSG:4326"), leaf))


def test_labelmes_kinds_of_shape_on_an_enlarged_picture(tmp_path, leaf):
    Image.new("L", (6, 4), 1).save(mask := io.BytesIO(), "PNG")
    shapes = [
        {"label": "crop", "shape_type": "circle", "points": [[2, 2], [2, 4]]},
        {"label": "forest", "shape_type": "rectangle", "points": [[10, 8], [6, 2]]},
        {"label": "water", "shape_type": "mask", "points": [[2, 10], [7, 13]]}
        | {"mask": base64.b64encode(mask.getvalue()).decode()},
    ]
    content = {"shapes": shapes, "imageHeight": 14, "imageWidth": 10}
    (tmp_path / "a.json").write_text(json.dumps(content))
    assert_patches(read_labels(tmp_path / "a.json", leaf))
    (tmp_path / "a.json").write_text(json.dumps(content | {"imageWidth": 11}))
    with pytest.raises(InputError, match="14 rows and 11 columns"):
        read_labels(tmp_path / "a.json", leaf)


def test_cocos_runs_and_boxes_on_the_cubes_own_picture(tmp_path, leaf):
    shapes = [
        {"segmentation": {"size": [7, 5], "counts": [0, 2, 5, 2, 26]}},
        {"segmentation": {"size": [7, 5], "counts": "f0340O"}},  # as pycocotools packs it
        {"segmentation": [], "bbox": [*PATCHES[2][:2], 3, 2]},
    ]
    drawn = [shape | {"image_id": 9, "category_id": k} for k, shape in enumerate(shapes)]
    content = {
        "images": [{"id": 4, "file_name": "stem.png"}, {"id": 9, "file_name": "rgb/leaf.png"}],
        "categories": [{"id": k - 1, "name": name} for k, name in NAMES.items()],
        "annotations": [*drawn, {"image_id": 4, "category_id": 0, "bbox": [0, 0, 5, 7]}],
    }
    (tmp_path / "a.json").write_text(json.dumps(content))
    assert_patches(read_labels(tmp_path / "a.json", leaf))
    with pytest.raises(InputError, match=r"`layer`: stem\.png, leaf\.png"):
        read_labels(tmp_path / "a.json", leaf.read())


@pytest.mark.parametrize("odd", ["!new", "caf\udce9", "a;b?c#d %20"])
def test_an_odd_name_of_a_folder_or_a_file_changes_nothing(tmp_path, cube, odd):
    (plain := tmp_path / "plain").mkdir()
    write_geotiff(plain / "a.tif", cube, **UTM)
    write_layer(plain / "a.shp", on_ground(BOXES))
    folder = shutil.copytree(plain, tmp_path / odd)
    for file in plain.iterdir():
        shutil.copy(file, folder / f"{odd}{file.suffix}")
    for stem in ("a", odd):
        said = run("info", folder / f"{stem}.tif", "--labels", folder / f"{stem}.shp", "--json")
        assert [c["pixels"] for c in json.loads(said.stdout)["classes"]] == [4, 6, 6]


def test_in_labelme_a_later_shape_covers_an_earlier_one(tmp_path, leaf):
    boxes = {"leaf": [[0, 0], [5, 7]], "lesion": [[0, 0], [2, 2]]}
    shapes = [{"label": k, "shape_type": "rectangle", "points": v} for k, v in boxes.items()]
    (tmp_path / "a.json").write_text(json.dumps({"shapes": shapes}))
    assert_array_equal(read_labels(tmp_path / "a.json", leaf).to_array(), 1 + (IDS == 1))


def test_a_layer_is_freed_without_waiting_for_the_collector(tmp_path):
    write_layer(tmp_path / "a.gpkg", on_ground(BOXES))
    gc.disable()
    try:
        shapes = weakref.ref(read_features(tmp_path / "a.gpkg").shapes)
        assert shapes() is None
    finally:
        gc.enable()
