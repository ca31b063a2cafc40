"""Options for labels are obeyed or named, and ordinary files are not refused."""

import json
import shutil

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image
from rasterio import Affine

from hsijax import HsijaxWarning, InputError, Reader, Scene, read_labels
from hsijax.io.inputs.label_files import PairedLabels
from tests.grids import UTM
from tests.io.samples import IDS, write_lines
from tests.support import write_geotiff

pytestmark = pytest.mark.filterwarnings(
    "error::hsijax.HsijaxWarning", "ignore:.*geotransform", "ignore:.*have no class"
)


def points(path, *classes):
    return write_lines(path, "row,col,class", [(k, 0, name) for k, name in enumerate(classes)])


def test_a_misspelt_name_of_no_label_is_refused_and_a_stray_one_is_named(tmp_path, scene):
    path = points(tmp_path / "a.csv", "leaf", "stem", "shadow")
    with pytest.raises(InputError, match="Did you mean 'shadow'"):
        read_labels(path, scene, unlabelled=["shaddow"])
    with pytest.raises(InputError, match="Did you mean 'shadow'"):
        Reader(unlabelled=["shaddow"]).labels([path], scene)
    with pytest.warns(HsijaxWarning, match="'tray']` has no effect"):
        assert len(read_labels(path, scene, unlabelled=["tray"])) == 3


def test_a_name_of_no_label_need_be_in_only_one_of_the_files(tmp_path, scene):
    files = [
        points(tmp_path / "a.csv", "healthy"),
        points(tmp_path / "b.csv", "healthy", "unhealthy"),
    ]
    assert Reader(unlabelled=["unhealthy"]).labels(files, scene).names == {1: "healthy"}


@pytest.mark.parametrize("multi_label", [False, True])
def test_a_name_from_the_list_of_classes_can_mark_no_label(tmp_path, scene, multi_label):
    how = {"classes": {3: "shadow"}, "unlabelled": ["shadow"], "multi_label": multi_label}
    assert read_labels(points(tmp_path / "a.csv", 1, 2, 3), scene, **how).counts == {1: 1, 2: 1}


@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_a_grey_that_marks_no_label_may_be_given_as_a_colour(tmp_path, mode):
    Image.fromarray(np.uint8(64 * IDS)).convert(mode).save(tmp_path / "a.png")
    assert read_labels(tmp_path / "a.png", unlabelled=["#808080"]).classes.tolist() == [64, 192]


def test_a_raster_takes_the_crs_that_is_given_unless_that_is_for_shapes(tmp_path, scene):
    south = Affine.translation(0, 10_000_000) @ UTM["transform"]  # the same zone's false northing
    bare = write_geotiff(tmp_path / "a.tif", IDS, transform=south)
    wrong = write_geotiff(tmp_path / "b.tif", IDS, transform=UTM["transform"], crs="EPSG:3857")
    for path, crs in ((bare, "EPSG:32733"), (bare, "pixels"), (wrong, "none")):
        (inputs := Reader(labels_crs=crs)).check_use([path])
        assert_array_equal(inputs.labels([path], scene).to_array(), IDS)
    right = write_geotiff(tmp_path / "c.tif", IDS, **UTM)
    (inputs := Reader(labels_crs="EPSG:4326")).check_use([points(tmp_path / "a.csv", 1)], [right])
    assert_array_equal(inputs.labels([right], scene).to_array(), IDS)


@pytest.mark.parametrize("share", [0.02, 0.3, 1])
@pytest.mark.parametrize("ids", [(1, 2, 3, 4), range(1, 17), (11, 21, 41, 42, 71, 81, 82, 90)])
def test_specks_of_real_classes_are_no_fringes(tmp_path, ids, share):
    random, ids = np.random.default_rng(0), np.array(ids, "u1")
    mask = np.tile(np.repeat(ids[[0, -1]], 40), (80, 1))
    mask = np.where(random.random(mask.shape) < share, random.choice(ids, mask.shape), mask)
    colours = random.integers(1, 250, (256, 3), "u1")
    for values in (mask, colours[mask]):
        Image.fromarray(values).save(tmp_path / "a.png")
        assert len(read_labels(tmp_path / "a.png").classes) == len(ids)


def test_annotations_are_found_among_the_pictures_that_they_were_drawn_on(tmp_path):
    (export := tmp_path / "export").mkdir()
    Image.new("RGB", (5, 7), "olive").save(export / "scan.png")
    shape = {"label": "leaf", "shape_type": "rectangle", "points": [[0, 0], [2, 3]]}
    (export / "scan.json").write_text(json.dumps({"shapes": [shape]}))
    scene = Scene.from_array(np.ones((7, 5, 3)), name="scan.hdr")
    for path in (export, shutil.make_archive(tmp_path / "a", "zip", export)):
        assert read_labels(path, scene).counts == {1: 6}
    paired = PairedLabels("labels", [export], [tmp_path / "scan.hdr", tmp_path / "b.hdr"], Reader())
    assert paired.sources == [export / "scan.json", None]
