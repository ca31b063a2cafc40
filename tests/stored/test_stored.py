"""Every version of every format still opens, and means what it meant when it was written.

``expected.npz`` holds the cube, and each model's probabilities at every fifth row and column.
"""

import csv
import json
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsijax
from hsijax.assessment import read_sample, score_sample
from hsijax.io.labels.label_reader import read_map
from hsijax.io.writing.trained import trained_pixels
from hsijax.manifests import stored_json
from hsijax.nn.weights import load_weights
from hsijax.pretraining import run_folder
from hsijax.pretraining.corpus.stored import open_corpus
from hsijax.pretraining.settings import PLAIN_LOSS
from hsijax.report.cube_folders import finished, model_key
from hsijax.report.verdict import accuracy_words
from hsijax.storage.record import Record
from tests.labelling.client import Tab
from tests.pretraining.networks import pretrain

HERE = Path(__file__).parent
EXPECTED = np.load(HERE / "expected.npz")
*RUNS, OWN_RUN = sorted(HERE.glob("pretraining-*"))


def column(path, name):
    with path.open() as file:
        return [float(row[name]) for row in csv.DictReader(file)]


@pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
@pytest.mark.parametrize("folder", sorted(HERE.glob("model-*/*")), ids=lambda path: path.name)
def test_a_stored_model_gives_the_probabilities_that_it_gave(folder):
    found = hsijax.predict(hsijax.load(folder), EXPECTED["cube"]).probabilities[::5, ::5]
    assert_allclose(found, EXPECTED[folder.name], atol=5e-3)


def test_a_stored_estimate_stays_whole_and_only_one_of_the_map_is_shown_with_its_interval():
    old, new = (hsijax.load(HERE / name) for name in ("model-5/exemplars", "model-6/weighted"))
    reports = [json.loads((HERE / f"report-{k}/report.json").read_text()) for k in (3, 4)]
    assert [old.estimate, new.estimate] == [report["estimate"] for report in reports]
    assert "earlier version" in accuracy_words(old.estimate)
    assert accuracy_words(new.estimate) == reports[1]["verdict"][0]


def test_a_stored_recipe_with_retired_settings_fits_again(fields):
    recipe = hsijax.load(HERE / "model-5/exemplars").recipe
    found = hsijax.predict(hsijax.fit(fields.cube, fields.train, recipe), fields.cube).classes
    assert np.mean(found == fields.truth) > 0.8


def test_a_stored_model_gives_the_novelty_that_its_report_has():
    result = hsijax.predict(hsijax.load(HERE / "model-5/exemplars"), EXPECTED["cube"])
    assert_allclose(result.novelty[::5, ::5], EXPECTED["novelty"], atol=5e-3)
    report = json.loads((HERE / "report-3/report.json").read_text())
    assert np.mean(result.novelty > 1) == pytest.approx(report["novelty"]["share"], abs=0.003)


@pytest.mark.parametrize("folder", sorted(HERE.glob("sweep-*")), ids=lambda path: path.name)
def test_a_stored_sweep_opens_whole(folder):
    result, stored = hsijax.load_sweep(folder), json.loads((folder / "sweep.json").read_text())
    assert_allclose([r["oa"] for r in result.rows], column(folder / "trials.csv", "oa"), 1e-5)
    for now, then in zip(result.summary, stored["summary"], strict=True):
        assert {key: now[key] for key in then} == then
    for now, then in zip(result.curves, stored.get("curves", []), strict=True):
        assert {key: now[key] for key in then} == pytest.approx(then)


def test_a_stored_check_sample_gives_its_stored_evaluation():
    folder = HERE / "check-1"
    grid = read_map(folder / "map.tif")
    answers, trained = read_sample(folder / "check.csv", grid), trained_pixels(folder / "map.tif")
    with pytest.warns(hsijax.HsijaxWarning, match="also trained on"):
        found = score_sample(grid, answers, trained=trained)["sample"]
    stored = json.loads((folder / "evaluation.json").read_text())["sample"]
    for key in ("answers", "oa", "oa_interval", "hectares", "share_intervals"):
        assert_allclose(found[key], stored[key])


def test_a_stored_report_and_the_evaluation_of_its_map_have_the_iou_of_their_confusion():
    report, evaluation = (
        json.loads((HERE / name).read_text())
        for name in ("report-5/report.json", "evaluation-2/evaluation.json")
    )
    confusion = np.array(report["test"]["confusion"])
    iou = np.diag(confusion) / (confusion.sum(axis=0) + confusion.sum(axis=1) - np.diag(confusion))
    for stored in (report["test"], evaluation):
        assert_allclose([stored["miou"], *stored["iou"]], [iou.mean(), *iou])


def test_a_stored_report_of_a_library_has_the_cleaned_map_of_its_model():
    model, report = (
        hsijax.load(HERE / "model-8/library"),
        stored_json(HERE / "report-6/report.json"),
    )
    result = hsijax.predict(model, EXPECTED["cube"], min_patch=report["cleaning"]["min_patch"])
    assert model.library == report["library"] and model.withheld == report["verdict"][0]
    counts = np.unique(result.classes, return_counts=True)[1]
    assert_allclose(counts, [own["pixels"] for own in report["classes"]], atol=3)


def test_a_stored_record_knows_its_files_and_the_map_its_training_pixels():
    record = Record(HERE / "record-1", "report.json")  # the sample leaves most files out
    own = [name for name in record.files if record.is_own(name)]
    assert own == ["map.tif", "map.tif.aux.xml", "trained_pixels.npy"]
    labels = hsijax.load(HERE / "model-5/exemplars").labels
    assert_array_equal(trained_pixels(HERE / "record-1/map.tif"), labels.flat)


@pytest.mark.parametrize("stored", sorted(HERE.glob("labelling-*")), ids=lambda path: path.name)
def test_a_stored_labelling_goes_on_with_its_classes_labels_and_skips(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "out")
    np.save(cube := tmp_path / "cube.npy", EXPECTED["cube"])
    with hsijax.label(cube, folder) as page:
        (tab := Tab(page.address)).edit("skip", scene=0, row=1, col=2)
        classes = [[*own.values()] for own in tab.get("state")["classes"]]
    assert classes == [[1, "prés", "#1f6ebe", 3], [2, "not painted", "#123456", 0]]
    assert np.argwhere(page.labels.to_array()).tolist() == [[3, 4], [3, 5], [3, 6]]
    saved = json.loads((folder / "labelling.json").read_text())
    assert saved["scenes"]["cube"]["skipped"] == [[7, 8], [1, 2]]


def test_a_stored_sweep_takes_more_trials_though_its_stage_has_gained_settings(fields, tmp_path):
    folder = shutil.copytree(HERE / "sweep-1", tmp_path / "sweep")
    recipe = {"classifier": "kernel_ridge"}
    sweep = partial(hsijax.sweep, fields.cube, fields.truth, per_class=5, trials=3, output=folder)
    with pytest.raises(hsijax.InputError, match="gave them no IoU"):
        sweep(recipes=[recipe, "svm"])
    more = sweep(recipes=[recipe])
    assert [r["oa"] for r in more.rows[:4]] == [
        r["oa"] for r in hsijax.load_sweep(HERE / "sweep-1").rows
    ]
    assert len(more.rows) == 6


def test_the_stored_results_of_several_cubes_are_known_as_their_models(tmp_path):
    folder = shutil.copytree(HERE / "report-2", tmp_path / "out")
    report = json.loads((folder / "report.json").read_text())
    assert report["model"] == model_key(hsijax.load(HERE / "model-4/joined"))
    stamps = {row["folder"]: row["stamp"] for row in report["scenes"]}
    for name in stamps:
        (folder / name / "map.tif").touch()  # the sample leaves the rasters out
    rows = finished(folder, stamps, report["model"], unknown=False, overwrite=False)
    assert [rows[name]["classes"] for name in stamps] == [r["classes"] for r in report["scenes"]]


def test_a_stored_model_of_several_scenes_knows_them_and_their_light():
    model, cube = hsijax.load(HERE / "model-4/joined"), EXPECTED["cube"]
    assert hsijax.predict(model, cube[14:27]).fitted
    with pytest.warns(hsijax.HsijaxWarning, match="is far from"):
        relit = hsijax.predict(model, 1.2 * cube)
    assert relit.alignment.after < 1.1 < relit.alignment.before


@pytest.mark.parametrize("stored", sorted(HERE.glob("*/corpus")), ids=lambda path: path.parent.name)
def test_a_stored_corpus_gives_its_patches_in_their_order(stored):
    with open_corpus(stored).batches("train", 2) as batches:
        expected = EXPECTED.get(f"patches-{stored.parent.name}", EXPECTED["patches"])
        assert_array_equal(next(batches).patches, expected)


@pytest.mark.slow
@pytest.mark.parametrize("stored", RUNS, ids=lambda path: path.name)
def test_a_stored_checkpoint_resumes_with_the_stored_losses(stored, tmp_path, capsys):
    folder = shutil.copytree(stored, tmp_path / "run", ignore=shutil.ignore_patterns("weights.*"))
    assert run_folder.newest(folder).step == 3
    settings = json.loads((folder / "pretrain.json").read_text())["settings"]
    for key in PLAIN_LOSS:  # left to the run, as by a command of its time
        settings.pop(key, None)
    hsijax.pretrain("mcae", [EXPECTED["cube"]], folder, settings=settings, progress=True)
    assert "resumed at stage 1, step 3" in capsys.readouterr().err
    assert_allclose(*(column(path / "history.csv", "loss") for path in (folder, stored)), 1e-3)
    ours, theirs = (load_weights(path).stages[0]["params"] for path in (folder, stored))
    assert ours.keys() == theirs.keys()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
def test_a_stored_run_of_a_users_network_gives_its_features_and_resumes(tmp_path, capsys):
    found = hsijax.features.encode(EXPECTED["cube"], OWN_RUN)
    assert_allclose(found[::5, ::5], EXPECTED["features"], atol=5e-3)
    folder = shutil.copytree(OWN_RUN, tmp_path / "run", ignore=shutil.ignore_patterns("weights.*"))
    pretrain(folder, cubes=[EXPECTED["cube"]], steps=6, settings={"patch": 16}, progress=True)
    assert "resumed at stage 1, step 3" in capsys.readouterr().err
    for name in ("loss", "worst"):
        assert_allclose(*(column(path / "history.csv", name) for path in (folder, OWN_RUN)), 1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
def test_after_an_upgrade_a_changed_optimiser_is_refused_and_the_same_one_resumes(tmp_path):
    folder = shutil.copytree(OWN_RUN, tmp_path / "run", ignore=shutil.ignore_patterns("weights.*"))
    header = json.loads((folder / "pretrain.json").read_text())
    header["code"] |= {"versions": ["older"], "loss": "other", "optimizer": "other"}
    (folder / "pretrain.json").write_text(json.dumps(header))
    same = {"cubes": [EXPECTED["cube"]], "steps": 6, "settings": {"patch": 16}}
    for _ in range(2):  # the first refusal must not make the change count as known
        with pytest.raises(hsijax.InputError, match="gives other losses"):
            pretrain(folder, optimizer=optax.adamw(2e-2), **same)
    pretrain(folder, **same)
    assert_allclose(*(column(path / "history.csv", "loss") for path in (folder, OWN_RUN)), 1e-3)


def test_a_model_that_was_fitted_on_stored_values_still_gets_them():
    """The first release did not apply the scale of NEON's or EnMAP's products."""
    scaled = hsijax.Scene.from_array(
        EXPECTED["cube"], scale=np.full(EXPECTED["cube"].shape[2], 1e-4)
    )
    with pytest.warns(hsijax.HsijaxWarning, match="stored values are used"):
        found = hsijax.predict(hsijax.load(HERE / "model-1/auto"), scaled).probabilities
    assert_allclose(found[::5, ::5], EXPECTED["auto"], atol=5e-3)


def test_a_stored_model_remembers_its_correction_and_its_bands_names():
    new, old = (hsijax.load(HERE / name).bands for name in ("model-3/corrected", "model-1/auto"))
    assert (new.correction, new.names[-1], old.correction, old.names) == ("dark", "B12", None, ())
