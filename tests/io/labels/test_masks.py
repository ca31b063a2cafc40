"""A mask's background, the lists of classes beside it, and what resizing does to it."""

import shutil

import numpy as np
import pytest
from matplotlib.image import imsave
from numpy.testing import assert_array_equal
from PIL import Image

from hsijax import InputError, Scene, read_labels
from hsijax.inputs import labels_on
from tests.support import write_geotiff

pytestmark = pytest.mark.filterwarnings("error::hsijax.HsijaxWarning", "ignore:.*geotransform")
IDS = np.zeros((20, 30), np.uint8)
IDS[2:6, 2:6], IDS[8:12, 10:15], IDS[13:17, 20:26] = 1, 2, 3
STRIPES = np.tile(np.repeat(np.uint8([1, 2, 3]), [24, 3, 3]), (20, 1))
COLOURS = np.uint8([(0, 0, 0), (250, 10, 10), (10, 160, 10), (10, 10, 250)])
NAMES = np.array(["", "wheat", "forêt", "open water"])
SCENE = Scene.from_array(np.ones((20, 30, 5)), name="scan7.hdr")


def picture(path, values, palette=None):
    image = Image.fromarray(np.uint8(values))
    if palette is not None:
        image.putpalette(np.ravel(palette).tolist())
    path.parent.mkdir(parents=True, exist_ok=True)
    image.save(path)
    return path


def names_in(labels):
    return np.vectorize(lambda k: labels.names.get(k, ""))(labels.to_array(-1))


@pytest.mark.parametrize("mark", [255, 9999, 65535])
@pytest.mark.parametrize("multi_label", [False, True])
def test_a_customary_mark_in_place_of_zero_is_no_label(tmp_path, mark, multi_label):
    np.save(tmp_path / "a.npy", values := np.where(IDS, IDS, np.int32(mark)))
    labels = read_labels(tmp_path / "a.npy", SCENE, multi_label=multi_label)
    assert labels.counts == {1: 16, 2: 20, 3: 24}
    assert_array_equal(labels_on(values, SCENE).to_array(), IDS)
    assert mark in read_labels(tmp_path / "a.npy", unlabelled=[0]).classes


def test_with_both_zero_and_255_the_user_says_which_is_no_label(tmp_path):
    path = picture(tmp_path / "a.png", np.uint8([255, 0, 1, 2])[IDS])
    with pytest.raises(InputError, match=r"`unlabelled=\[255]`"):
        read_labels(path)
    assert read_labels(path, unlabelled=[255]).counts == {0: 16, 1: 20, 2: 24}
    assert read_labels(path, classes={255: "belt"}).names == {255: "belt"}


@pytest.mark.parametrize(
    "values", [255 * (IDS > 0), 255 * (IDS == 0), np.uint8([0, 85, 170, 255])[IDS], STRIPES]
)
def test_binary_grey_and_full_masks_keep_every_id(tmp_path, values):
    assert_array_equal(read_labels(picture(tmp_path / "a.png", values)).to_array(), values)


def test_a_full_mask_of_colours_keeps_its_dominant_class(tmp_path):
    assert len(read_labels(picture(tmp_path / "a.png", COLOURS[STRIPES]))) == 600


@pytest.mark.parametrize("colour_map", ["viridis", "jet", "gray_r", "Set2"])
def test_a_colour_maps_background_is_refused_until_it_is_named(tmp_path, colour_map):
    imsave(tmp_path / "a.png", IDS, cmap=colour_map)
    shade = "#" + bytes(Image.open(tmp_path / "a.png").getpixel((0, 0))[:3]).hex()
    with pytest.raises(InputError, match=rf"unlabelled=\['{shade}'"):
        read_labels(tmp_path / "a.png")
    assert_array_equal(read_labels(tmp_path / "a.png", unlabelled=[shade]).to_array() > 0, IDS > 0)
    assert shade in read_labels(tmp_path / "a.png", unlabelled=["#000000"]).names.values()


def test_black_is_the_background_wherever_a_palette_has_it(tmp_path):
    labels = read_labels(picture(tmp_path / "a.png", 3 - IDS, COLOURS[::-1]))
    assert_array_equal([labels.colours[k] for k in labels.ids], COLOURS[IDS[IDS > 0]])


def test_an_empty_mask_of_colours_has_no_label(tmp_path):
    assert not len(read_labels(picture(tmp_path / "a.png", COLOURS[0 * IDS])))


@pytest.mark.parametrize("values", [10 * IDS, 80 * IDS, COLOURS[IDS // 3]])
def test_a_mask_that_was_resized_smoothly_is_refused(tmp_path, values):
    for how, name in ((Image.NEAREST, "a.png"), (Image.BILINEAR, "b.png")):
        Image.fromarray(values).resize((75, 50), how).save(tmp_path / name)
    assert len(read_labels(tmp_path / "a.png").classes) <= 3
    with pytest.raises(InputError, match="nearest neighbour"):
        read_labels(tmp_path / "b.png")


STYLE = "".join(
    f'<paletteEntry value="{k}" color="#12345{k}" label="{NAMES[k] or 0}"/>' for k in range(4)
)
LISTS = {
    "masks/label_names.txt": "_background_\nwheat\nforêt\nopen water\n",
    "class_names.txt": "__ignore__\n_background_\nwheat\nforêt\nopen water",
    "masks/_classes.csv": "Pixel Value, Class\n0, background\n1, wheat\n2, forêt\n3, open water",
    "masks/a.qml": f"<!DOCTYPE qgis SYSTEM 'a'><qgis><colorPalette>{STYLE}</colorPalette></qgis>",
    "masks/a.clr": "1 9 9 9 255 wheat\n2 8 8 8 255 forêt\n3 7 7 7 255 open water",
}
BY_COLOUR = {
    "labelmap.txt": "# label:color_rgb:parts:actions\nbackground:0,0,0::\nwheat:250,10,10::\n"
    "forêt:10,160,10::\nopen water:10,10,250::\n",
    "label_colors.txt": "0 0 0 Void\n250 10 10 wheat\n10 160 10 forêt\n10 10 250 open water",
    "class_dict.csv": "name,r,g,b\nopen water,10,10,250\nwheat,250,10,10\nforêt,10,160,10",
}


@pytest.mark.parametrize("name", [*LISTS, *BY_COLOUR])
def test_a_list_beside_a_mask_names_its_classes(tmp_path, name):
    masks = [picture(tmp_path / "masks/a.png", IDS, COLOURS)]
    (tmp_path / name).write_text((LISTS | BY_COLOUR)[name], encoding="utf-8")
    if name in BY_COLOUR:
        masks.append(picture(tmp_path / "masks/train/a.png", COLOURS[IDS]))
    for mask in masks:
        assert_array_equal(names_in(read_labels(mask)), NAMES[IDS])


def test_a_list_that_may_count_from_one_names_nothing(tmp_path):
    (tmp_path / "classes.txt").write_text("wheat\nforest\nwater\n")
    assert not read_labels(picture(tmp_path / "a.png", IDS)).names


def test_a_damaged_line_does_not_shift_the_names_after_it(tmp_path):
    (tmp_path / "labelmap.txt").write_text(
        BY_COLOUR["labelmap.txt"].replace("250,10,", "?"), "utf-8"
    )
    with pytest.raises(InputError, match=r"labelmap\.txt.*'wheat"):
        read_labels(picture(tmp_path / "a.png", IDS))


def test_an_export_of_cvats_gives_the_cubes_mask_without_its_background(tmp_path):
    colours = np.vstack([(0, 128, 0), COLOURS[1:]])
    picture(tmp_path / "task/SegmentationClass/scan7.png", colours[IDS])
    picture(tmp_path / "task/SegmentationClass/scan70.png", colours[STRIPES])
    text = BY_COLOUR["labelmap.txt"].replace("0,0,0", "0,128,0")
    (tmp_path / "task/labelmap.txt").write_text(text, encoding="utf-8")
    for path in (tmp_path / "task", shutil.make_archive(tmp_path / "a", "zip", tmp_path / "task")):
        assert_array_equal(names_in(read_labels(path, SCENE)), NAMES[IDS])
    assert "background" in read_labels(path, SCENE, unlabelled=[-1]).names.values()


def test_a_zero_that_a_style_names_may_be_a_class(tmp_path):
    path = write_geotiff(tmp_path / "a.tif", 3 - STRIPES)
    (tmp_path / "a.qml").write_text(
        LISTS["masks/a.qml"].replace('label="0"', 'label="ice"'), "utf-8"
    )
    with pytest.raises(InputError, match=r"calls it 'ice'.*`unlabelled=\[-1]`"):
        read_labels(path)
    assert read_labels(path, unlabelled=[-1]).names[0] == "ice"
