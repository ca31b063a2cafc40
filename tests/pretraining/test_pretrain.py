import re
import shutil
import sys
import time
from functools import partial
from unittest import mock

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsijax
from hsijax.nn.weights import load_weights
from hsijax.parallel.replicas import Replicas
from hsijax.pretraining import run_folder, settings_for
from hsijax.pretraining.corpus.batches import Batch
from hsijax.pretraining.corpus.stored import open_corpus
from hsijax.pretraining.history import COLUMNS, Log
from hsijax.pretraining.objectives.built_in import objectives_of
from hsijax.pretraining.programs import Programs
from tests.pretraining.runs import (
    SMALL,
    command,
    history,
    limit_memory,
    losses,
    mica,
    stores_a_corpus,
)
from tests.processes import finish, launch
from tests.support import make_fields, run, write_envi


@pytest.mark.slow
def test_each_stage_learns_and_the_folder_holds_what_was_promised(autoencoders):
    for stage in losses(autoencoders).reshape(2, 12):
        assert stage[-3:].mean() < 0.95 * stage[:3].mean()
    for picture in ("loss.png", "reconstructions.png"):
        assert (autoencoders / picture).read_bytes().startswith(b"\x89PNG")
    with np.load(autoencoders / "weights.npz") as file:
        assert {file[key].dtype.name for key in file} == {"float16"}


@pytest.mark.slow
def test_the_folder_serves_as_weights_and_the_saved_model_outlives_it(
    autoencoders, fields, tmp_path
):
    copy = shutil.copytree(autoencoders, tmp_path / "copy")
    recipe = {
        "views": {"learned": [{"kind": "smcae", "weights": str(copy)}, "standardize"]},
        "classifier": "kernel_ridge",
    }
    with pytest.warns(hsijax.HsijaxWarning, match="was in the pretraining corpus"):
        model = hsijax.fit(100 * fields.cube, fields.train, recipe, estimate=False)
    hsijax.save(model, tmp_path / "model")
    shutil.rmtree(copy)
    with pytest.warns(hsijax.HsijaxWarning, match="was in the pretraining corpus"):
        result = hsijax.predict(hsijax.load(tmp_path / "model"), 100 * fields.cube)
    assert np.mean(result.classes == fields.truth) > 0.5  # twice chance, from 24 steps


@pytest.mark.slow
def test_a_run_killed_on_four_devices_resumes_on_one_to_the_same_end(cubes, autoencoders, tmp_path):
    process = launch(command(cubes, tmp_path), devices=4)
    while not (tmp_path / "history.csv").exists() or len(losses(tmp_path)) < 6:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)
    process.kill()
    process.communicate()
    assert not (tmp_path / "weights.json").exists()
    assert "resumed at stage" in run(*command(cubes, tmp_path)).stderr
    assert_allclose(losses(tmp_path), losses(autoencoders), rtol=1e-4)
    stages = (load_weights(folder).stages for folder in (tmp_path, autoencoders))
    jax.tree.map(partial(assert_allclose, rtol=2e-3, atol=2e-4), *stages)  # stored as float16


@pytest.mark.slow
def test_a_damaged_checkpoint_falls_back_and_the_run_ends_exactly_as_before(
    cubes, autoencoders, tmp_path
):
    copy = shutil.copytree(autoencoders, tmp_path / "copy")
    newest = max((copy / "checkpoints").glob("stage-*"))
    largest = max((p for p in newest.rglob("*") if p.is_file()), key=lambda p: p.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:-5])
    (copy / "weights.npz").unlink()
    errors = run(*command(cubes, copy)).stderr
    assert f"{newest.name} is damaged" in errors and "resumed at stage 2, step 9" in errors
    assert_array_equal(history(copy)[:, :5], history(autoencoders)[:, :5])
    jax.tree.map(assert_array_equal, load_weights(copy).stages, load_weights(autoencoders).stages)


def test_other_settings_or_data_are_refused_with_the_difference(cubes, copy):
    before = losses(copy)
    errors = run(*mica(cubes[:1], copy, filters=8), status=2).stderr
    assert "filters was 4, now 8" in errors and "the cube 1.npy has gone" in errors
    assert_array_equal(losses(copy), before)


@stores_a_corpus
def test_a_corpus_is_kept_when_only_the_training_changes(cubes, copy, tmp_path):
    def stamp(folder):
        return (folder / "corpus/corpus.json").stat().st_mtime_ns

    run(*mica(cubes, tmp_path / "new", filters=8), "--corpus-only")
    before = stamp(tmp_path / "new"), stamp(copy)
    run(*mica(cubes, tmp_path / "new", filters=16), "--corpus-only")
    run(*mica(cubes, copy, filters=16), "--corpus-only", "--overwrite")
    assert (stamp(tmp_path / "new"), stamp(copy)) == before
    assert not (copy / "checkpoints").exists() and load_weights(copy).settings["filters"] == 4
    errors = run(*mica(cubes, tmp_path / "new", stride=4), "--corpus-only", status=2).stderr
    assert "stride was 8, now 4" in errors
    run(*mica(cubes, copy, stride=4), "--corpus-only", "--overwrite")
    assert stamp(copy) != before[1]


def test_a_folder_with_a_shipped_name_is_not_passed_over_in_silence(cubes, copy, monkeypatch):
    monkeypatch.chdir(copy.rename(copy.with_name("mica-mnf")).parent)
    assert "weights=./mica-mnf" in run(*mica(cubes, "mica-mnf")).stdout
    assert load_weights("./mica-mnf").settings["filters"] == 4
    with pytest.raises(hsijax.InputError, match=r"Write \./mica-mnf"):
        load_weights("mica-mnf")


@stores_a_corpus
def test_an_array_with_wavelengths_and_no_widths_serves_as_bands(fields, tmp_path):
    scene = hsijax.Scene.from_array(fields.cube, wavelengths=range(400, 1000, 50))
    hsijax.pretrain(
        "mcae", [scene], tmp_path, settings=SMALL | {"input": "bands"}, corpus_only=True
    )
    assert open_corpus(tmp_path / "corpus").about["sensor"]["widths"] == [50] * 12


def test_a_nan_stops_the_run_and_keeps_the_last_good_checkpoint(cubes, tmp_path):
    words = mica(cubes, tmp_path, learning_rate=1e38)
    errors = run(*words, "--checkpoint-every", 1, status=1).stderr
    kept = run_folder.newest(tmp_path)
    assert f"(NaN) at stage 1, step {kept.step + 1}." in errors
    assert all(np.isfinite(leaf).all() for leaf in kept.state if leaf.ndim)
    assert not (tmp_path / "weights.json").exists()


def test_every_unusable_cube_is_named_before_any_work(cubes, tmp_path):
    np.save(tmp_path / "tiny.npy", make_fields().cube[:15])
    (tmp_path / "torn.npy").write_bytes(cubes[0].read_bytes()[:50])
    given = [*cubes, tmp_path / "tiny.npy", tmp_path / "torn.npy"]
    errors = run(*command(given, tmp_path / "out"), status=2).stderr
    assert "2 of 4 cubes" in errors and "tiny.npy is 15 x 30" in errors and "torn.npy" in errors
    assert not (tmp_path / "out").exists()


def test_a_users_own_corpus_folder_is_never_replaced(cubes, tmp_path):
    (tmp_path / "corpus").mkdir()
    assert "holds corpus" in run(*command(cubes, tmp_path), "--overwrite", status=2).stderr


@pytest.mark.slow
def test_mica_unmixes_sparse_sources_and_stops_early(tmp_path):
    rng = np.random.default_rng(0)
    # Each of another smoothness, or their MNF components would be any rotation of them.
    sources = np.dstack([rng.laplace(size=(64 // n, 48)).repeat(n, axis=0) for n in (1, 2, 4)])
    cube = sources @ rng.normal(size=(3, 3))
    settings = {"sizes": 1, "components": 3, "patch": 16, "learning_rate": 0.05}
    settings |= {"validate_every": 10, "plateau": 4, "patience": 8}
    hsijax.pretrain("mica", [cube], tmp_path, steps=5000, settings=settings, checkpoint_every=5000)
    stage, tile = (
        hsijax.features.MICA(weights=str(tmp_path)),
        hsijax.stage.Tile.of(cube[..., 0] < 99),
    )
    found = stage.apply(stage.fit(jax.random.key(0), cube, tile), cube, tile)
    magnitudes = -np.log1p(-np.minimum(found, 0.999999)).reshape(-1, 3)
    match = np.corrcoef(magnitudes.T, np.abs(sources).reshape(-1, 3).T)[:3, 3:]
    assert match.max(axis=0).min() > 0.98 and len(losses(tmp_path)) < 5000


def published_step(settings):
    method, plan = settings_for("smcae-paper", settings)
    objective, replicas = objectives_of(method, plan)[0], Replicas(2)
    x = np.random.default_rng(0).normal(size=(2, 32, 32, 200)).astype("f2")
    programs = Programs(objective, plan, replicas)

    def start():
        key = jax.random.PRNGKey(0)
        return programs.loop.init(key, objective.start(key, x))

    return programs.step, start, replicas, replicas.split(Batch(x, np.zeros(2, "i4")))


@pytest.mark.slow
def test_a_step_at_the_published_size_lowers_the_loss():
    step, start, replicas, x = published_step({"learning_rate": 1e-4})
    state, before = step(replicas.copies(start()), x)
    assert step(state, x)[1]["loss"] < before["loss"]


def test_the_step_lowers_for_accelerators_in_bfloat16():
    with hsijax.ops.accelerator_path():
        step, start, _, x = published_step({"precision": "bfloat16"})
    state = jax.eval_shape(start)
    text = jax.export.export(jax.jit(step), platforms=["tpu", "cuda"])(state, x).mlir_module()
    convolutions = [line for line in text.splitlines() if "stablehlo.convolution" in line]
    assert convolutions and all("xbf16>" in line for line in convolutions)


@pytest.mark.slow
def test_the_history_has_speeds_and_tensorboard_shows_the_same(autoencoders):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    rows = np.genfromtxt(autoencoders / "history.csv", delimiter=",", names=True)
    assert (rows["patches_a_second"] > 0).all() and np.isnan(rows["peak_share"]).all()
    assert rows["waiting_share"].min() >= 0 and 0 < rows["waiting_share"].max() < 1
    board = EventAccumulator(str(autoencoders / "tensorboard")).Reload()
    for name in ("loss", "validation_loss", "patches_a_second", "waiting_share", "effective_rank"):
        own = rows[(rows["stage"] == 2) & ~np.isnan(rows[name])]
        shown = [(event.step, event.value) for event in board.Scalars(f"{name}/stage-2")]
        assert_allclose(shown, np.c_[own["step"], own[name]], rtol=1e-4)


def test_a_step_is_timed_from_one_loss_to_the_next(monkeypatch):
    now = [0.0]

    def taking(seconds):
        now[0] += seconds
        return {"loss": 1.0}

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    log = Log(np.zeros((0, 9)), COLUMNS, batch_size=100, fastest=1.0)
    for step in (1, 2):
        log.waiting(map(taking, [1.0]))
        log.add(1, step, 0.1, partial(taking, 3.0))
        log.read()
        log.validated(taking(50.0), rank=3.0)
    assert_array_equal(np.array(log.rows)[:, 5:], [[25, 0.25, 0.25, 3]] * 2)
    assert log.summary() == ", 25 patches a second, 25% waiting for data, 25% of the peak"


@pytest.mark.slow
def test_a_batch_that_does_not_fit_is_refused_with_one_that_does(cubes, tmp_path, monkeypatch):
    limit_memory(monkeypatch, 2**21)
    errors = run(*mica(cubes, tmp_path, steps=1, batch_size=1024), status=2).stderr
    needed = int(re.search(r"needs ([\d,]+) bytes", errors)[1].replace(",", ""))
    assert needed > 2**21 and "2,097,152 are available" in errors
    smaller = int(re.search(r"--set batch_size=(\d+)", errors)[1])
    assert smaller >= 16
    run(*mica(cubes, tmp_path, steps=1, batch_size=smaller))


def test_a_device_that_runs_out_below_the_estimate_is_said_to_have_run_out(cubes, tmp_path):
    exhausted = jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
    with mock.patch.object(jax, "block_until_ready", side_effect=exhausted):
        errors = run(*mica(cubes, tmp_path, steps=1, batch_size=8), status=2).stderr
    found = re.search(r"ran out, though the estimate is ([\d,]+) .* and ([\d,]+) are", errors)
    estimate, available = (int(text.replace(",", "")) for text in found.groups())
    assert 0 < estimate < available and "--set batch_size=4." in errors


@stores_a_corpus
def test_a_cube_with_one_changed_pixel_is_refused(cubes, tmp_path):
    own = [shutil.copy(cube, tmp_path) for cube in cubes]
    words = [*command(own, tmp_path / "run"), "--corpus-only"]
    run(*words)
    changed = np.load(own[1])
    changed[0, 0] += 0.1
    np.save(own[1], changed)
    assert "1.npy has changed" in run(*words, status=2).stderr


@pytest.mark.slow
@stores_a_corpus
def test_writing_only_the_corpus_starts_no_accelerator(cubes, tmp_path):
    words = command(cubes, tmp_path)
    assert "Running on cpu" in finish(launch([*words, "--corpus-only"], JAX_PLATFORMS="absent"))
    assert "not start the absent device" in finish(launch(words, JAX_PLATFORMS="absent"), status=2)


def test_compiling_lists_the_slices_and_says_what_to_install(cubes, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "libtpu", None)
    monkeypatch.delenv("TPU_LIBRARY_PATH", raising=False)
    words = [*command(cubes, tmp_path / "run"), "--compile-for"]
    errors = run(*words, "v5e-3", status=2).stderr
    assert all(name in errors for name in ("v4-8", "v5e-4", "v5p-8", "v6e-256"))
    assert 'pip install "jax[tpu]"' in run(*words, "v5e-4", status=2).stderr
    assert not (tmp_path / "run").exists()


@stores_a_corpus
def test_wavelengths_serve_the_cubes_that_they_fit_and_other_sensors_keep_their_own(tmp_path):
    np.save(tmp_path / "bare.npy", make_fields(bands=3).cube)
    (tmp_path / "bands.txt").write_text("500\n600\n700\n")
    header = "wavelength = {450, 550, 650, 750}"
    other = write_envi(tmp_path / "other", make_fields(bands=4).cube, extra=header)
    words = command([tmp_path / "bare.npy", other], tmp_path / "run", input="bands")
    result = run(*words, "--wavelengths", tmp_path / "bands.txt", "--corpus-only")
    assert "Kept its own 4 wavelengths" in result.stderr
    assert open_corpus(tmp_path / "run/corpus").about["sensor"]["wavelengths"] == [500, 600, 700]
