import json
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from sklearn.metrics import jaccard_score

import hsijax
from hsijax import Chips, HsijaxWarning, InputError
from tests.chips.folders import FIELDS, PARTS, RIDGE, WINDOWS, pairs, write_chips
from tests.support import read_band, run, write_geotiff


@pytest.fixture
def folder(tmp_path):
    return write_chips(tmp_path / "set")


def test_classify_maps_the_test_chips_and_scores_them_as_scikit_learn_and_a_sweep_do(folder):
    (recipe := folder / "ridge.toml").write_text('[classifier]\nkind = "kernel_ridge"')
    run("classify", folder, "--recipe", recipe, "--no-estimate", "-o", out := folder / "out")
    found = np.ravel([read_band(out / f"chip{k}/map.tif") for k in range(3)])
    truth = np.ravel([mask for _, mask in pairs("test")])
    scores = json.loads((out / "report.json").read_text())["test"]
    assert_allclose(scores["iou"], jaccard_score(truth, found, average=None))
    assert scores["oa"] > 0.45 and scores["pixels"] == len(truth)
    run("sweep", folder, "--recipe", recipe, "--trials", 1, "-o", folder / "sweep")
    row = hsijax.load_sweep(folder / "sweep").rows[0]
    assert (row["data"], row["test"]) == ("set", len(truth))
    assert row["miou"] == pytest.approx(scores["miou"], abs=0.02)

    for file in folder.glob("test/*/chip0.*"):
        file.unlink()
    said = run("classify", folder, "--recipe", recipe, "-o", out, "--overwrite", status=2).stderr
    assert "would count in their score: chip0" in said
    run("predict", out / "model", folder, "-o", folder / "rest")
    assert json.loads((folder / "rest/report.json").read_text())["test"]["pixels"] == 2 * 256


def test_no_test_pixel_changes_the_model_unless_that_is_asked_for():
    def probabilities(test, transductive=False):
        chips = Chips.of(pairs("train"), pairs("val"), test, transductive=transductive)
        recipe = RIDGE | {"views": {"reduced": [{"kind": "pca", "components": 4}]}}
        model = hsijax.fit(chips, recipe=recipe, estimate=False)
        return hsijax.predict(model, pairs("val")[0][0], align="none").probabilities

    other = pairs("test", cube=20 - FIELDS.cube, truth=5 - FIELDS.truth)
    assert_array_equal(probabilities(other), plain := probabilities(pairs("test")))
    assert np.abs(probabilities(other, transductive=True) - plain).max() > 0.01


def test_the_estimate_weighs_the_classes_by_all_pixels_and_not_by_the_few_without_a_label():
    truth = np.where(FIELDS.truth == 4, 4, 1)
    rng, wrong = np.random.default_rng(0), np.s_[::7, ::7]
    cube = 10 + (truth == 4)[..., None] * 0.6 + rng.standard_normal(FIELDS.cube.shape, np.float32)
    cube[wrong], truth[wrong] = cube[wrong] + 1, 0  # the unlabelled pixels look like the rare class
    chips = Chips.of([own for part in PARTS for own in pairs(part, cube, truth)])
    estimate = hsijax.fit(chips, recipe=RIDGE).estimate
    assert estimate["oa"] == pytest.approx(estimate["held_out"]["oa"], abs=0.03)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda f: (f / "test/masks/chip1.png").unlink(), r"no mask: .*test.images.chip1\.npy"),
        (lambda f: np.save(f / "val/images/chip0.npy", FIELDS.cube[:16, :16, :9]), "has 9 bands"),
        (lambda f: np.save(f / "test/images/chip2.npy", FIELDS.cube[:20, :16]), "chip2"),
        (lambda f: shutil.rmtree(f / "val/images"), "val has no chips in a folder images"),
    ],
)
def test_a_chip_that_cannot_be_used_is_named_before_any_training(folder, damage, message):
    damage(folder)
    with pytest.raises(InputError, match=message):
        hsijax.read_chips(folder)


def test_only_a_picture_beside_a_cube_of_its_name_is_a_preview_and_empty_folders_do_not_count(
    folder,
):
    for file in folder.glob("*/images/*"):
        Image.fromarray(np.uint8(10 * np.load(file)[..., :3])).save(file.with_suffix(".png"))
        file.unlink()
    np.save(folder / "train/images/chip0.npy", 10 * FIELDS.cube[:16, :16, :3])
    shutil.copytree(folder / "test/images", folder / "test/labels")
    shutil.rmtree(folder / "val")
    (folder / "val/images").mkdir(parents=True)
    chips = hsijax.read_chips(folder)
    assert [chip.cube.path.suffix for chip in chips.train] == [".npy", *[".png"] * 4]
    assert {chip.mask.path.parent.name for chip in chips.test} == {"masks"} and not chips.validation


def test_a_class_that_only_test_masks_hold_is_named_and_a_single_class_is_refused():
    with pytest.warns(HsijaxWarning, match="class 4 in its test masks"):
        Chips.of(pairs("train", truth=FIELDS.truth % 4), (), pairs("test"))
    with pytest.raises(InputError, match="hold only class 1"):
        Chips.of(pairs("train", truth=FIELDS.truth % 2))


def test_masks_are_paired_by_their_numbers_and_255_marks_no_label_in_all_of_them(tmp_path):
    truth = FIELDS.truth - 1
    truth[:4, :4] = 255
    folder = write_chips(tmp_path, truth)
    for mask in list(folder.glob("*/masks/*")):
        mask.rename(mask.with_name(f"label_0{mask.name[4:]}"))
    with pytest.raises(InputError, match=r"unlabelled=\[255\]"):
        hsijax.read_chips(folder)
    chips = hsijax.read_chips(folder, reader=hsijax.Reader(unlabelled=[255]))
    assert [chip.labels for chip in chips.train] == [240, 256, 256, 256, 256]
    assert_array_equal(chips.test[1].mask(chips.test[1].cube()).ids, truth[32:, :16].ravel())


def test_test_pixels_that_a_training_chip_holds_too_are_not_scored(tmp_path):
    from rasterio import Affine

    for part, cols in {"train": (0, 16), "test": (24,)}.items():
        for kind, image in {"images": FIELDS.cube, "masks": FIELDS.truth}.items():
            (tmp_path / part / kind).mkdir(parents=True)
            for col in cols:
                place = {"crs": "EPSG:32633", "transform": Affine(1, 0, 5e5 + col, 0, -1, 5e6)}
                chip = image[:16, col : col + 16]
                write_geotiff(tmp_path / part / kind / f"{col}.tif", chip, **place)
    with pytest.warns(HsijaxWarning, match="share pixels"):
        (chip,) = hsijax.read_chips(tmp_path).test
    assert_array_equal(chip.seen.to_array() > 0, np.indices((16, 16))[1] < 8)
    with pytest.warns(HsijaxWarning, match="share pixels"):
        copied = Chips.of(pairs("train"), (), pairs("test") + pairs("train")[:1])
    assert [len(chip.seen or ()) for chip in copied.test] == [0, 0, 0, np.prod(WINDOWS[0].shape)]


def test_labels_of_cubes_that_were_not_given_are_said_to_be_that(folder):
    cubes, out = sorted(folder.glob("train/images/*")), ["-o", folder / "out"]
    both = "--labels", folder / "train/masks", "--test-labels", folder / "test/masks"
    said = run("classify", *cubes, *both, *out, status=2).stderr
    assert "test/images, which were not given" in said
    (others := folder / "others").mkdir()
    for name in "ab":
        shutil.copy(folder / "test/masks/chip0.png", others / f"{name}.png")
    said = run("classify", *cubes, "--labels", others, *out, status=2).stderr
    assert said.count("cubes that were not given") == 1
