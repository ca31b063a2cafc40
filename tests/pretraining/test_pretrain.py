"""Kept in one file, so that one worker compiles the one small network."""

import shutil
import sys
import time
from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsijax
from hsijax.datasets.corpus import open_corpus
from hsijax.nn.weights import load_weights
from hsijax.parallel.replicas import Replicas
from hsijax.pretraining import run_folder, settings_for
from hsijax.pretraining.history import Log
from hsijax.pretraining.objectives import objectives_of
from hsijax.pretraining.programs import Programs
from tests.processes import launch, on_two_hosts
from tests.support import make_fields, run

SMALL = {"width": 4, "components": 4, "patch": 16, "batch_size": 8, "validate_every": 4}


@pytest.fixture(scope="module")
def cubes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cubes")
    for seed in (0, 1):
        np.save(folder / f"{seed}.npy", make_fields(seed=seed).cube)
    return sorted(folder.iterdir())


def command(cubes, output, method="smcae", steps=12, **changes):
    settings = ({"stages": 2} if method == "smcae" else {}) | SMALL | changes
    flags = [word for pair in settings.items() for word in ("--set", "{}={}".format(*pair))]
    options = ["-o", output, "--steps", steps, "--checkpoint-every", 3]
    return ["pretrain", method, *map(str, [*cubes, *options, *flags])]


def history(folder):
    return np.genfromtxt(folder / "history.csv", delimiter=",", ndmin=2)[1:]


def losses(folder):
    return history(folder)[:, 2]


@pytest.fixture(scope="module")
def unbroken(cubes, tmp_path_factory):
    output = tmp_path_factory.mktemp("unbroken")
    run(*command(cubes, output))
    return output


@pytest.fixture
def copy(unbroken, tmp_path):
    return shutil.copytree(unbroken, tmp_path / "copy")


def test_each_stage_learns_and_the_folder_holds_what_was_promised(unbroken):
    for stage in losses(unbroken).reshape(2, 12):
        assert stage[-3:].mean() < 0.95 * stage[:3].mean()
    for picture in ("loss.png", "reconstructions.png"):
        assert (unbroken / picture).read_bytes().startswith(b"\x89PNG")
    with np.load(unbroken / "weights.npz") as file:
        assert {file[key].dtype.name for key in file} == {"float16"}


def test_the_folder_serves_as_weights_and_the_saved_model_outlives_it(copy, fields, tmp_path):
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


def test_a_run_killed_on_four_devices_resumes_on_one_to_the_same_end(cubes, unbroken, tmp_path):
    process = launch(command(cubes, tmp_path), devices=4)
    while not (tmp_path / "history.csv").exists() or len(losses(tmp_path)) < 6:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)
    process.kill()
    process.communicate()
    assert not (tmp_path / "weights.json").exists()
    assert "resumed at stage" in run(*command(cubes, tmp_path)).stderr
    assert_allclose(losses(tmp_path), losses(unbroken), rtol=1e-4)
    stages = (load_weights(folder).stages for folder in (tmp_path, unbroken))
    jax.tree.map(partial(assert_allclose, rtol=2e-3, atol=2e-4), *stages)  # stored as float16


def test_two_processes_give_the_losses_of_one(cubes, unbroken, tmp_path):
    on_two_hosts(command(cubes, tmp_path, "mcae"))
    assert_allclose(losses(tmp_path), losses(unbroken)[:12], rtol=1e-4)
    assert len(load_weights(tmp_path).stages) == 1


def test_a_damaged_checkpoint_falls_back_and_the_run_ends_exactly_as_before(cubes, unbroken, copy):
    newest = max((copy / "checkpoints").glob("stage-*"))
    largest = max((p for p in newest.rglob("*") if p.is_file()), key=lambda p: p.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:-5])
    (copy / "weights.npz").unlink()
    errors = run(*command(cubes, copy)).stderr
    assert f"{newest.name} is damaged" in errors and "resumed at stage 2, step 9" in errors
    assert_array_equal(history(copy)[:, :5], history(unbroken)[:, :5])
    jax.tree.map(assert_array_equal, load_weights(copy).stages, load_weights(unbroken).stages)


def test_other_settings_or_data_are_refused_with_the_difference(cubes, copy):
    before = losses(copy)
    errors = run(*command(cubes[:1], copy, width=8), status=2).stderr
    assert "width was 4, now 8" in errors and "the cube 1.npy has gone" in errors
    assert_array_equal(losses(copy), before)


def test_a_corpus_is_kept_when_only_the_training_changes(cubes, copy, tmp_path):
    def stamp(folder):
        return (folder / "corpus/corpus.json").stat().st_mtime_ns

    run(*command(cubes, tmp_path / "new", width=8), "--corpus-only")
    before = stamp(tmp_path / "new"), stamp(copy)
    run(*command(cubes, tmp_path / "new", width=16), "--corpus-only")
    run(*command(cubes, copy, width=16), "--corpus-only", "--overwrite")
    assert (stamp(tmp_path / "new"), stamp(copy)) == before
    assert not (copy / "checkpoints").exists() and load_weights(copy).settings["width"] == 4
    errors = run(*command(cubes, tmp_path / "new", stride=4), "--corpus-only", status=2).stderr
    assert "stride was 8, now 4" in errors
    run(*command(cubes, copy, stride=4), "--corpus-only", "--overwrite")
    assert stamp(copy) != before[1]


def test_a_folder_with_a_shipped_name_is_not_passed_over_in_silence(cubes, copy, monkeypatch):
    monkeypatch.chdir(copy.rename(copy.with_name("smcae-mnf")).parent)
    assert "weights=./smcae-mnf" in run(*command(cubes, "smcae-mnf")).stdout
    assert load_weights("./smcae-mnf").settings["width"] == 4
    with pytest.warns(hsijax.HsijaxWarning, match=r"write \./smcae-mnf"):
        assert load_weights("smcae-mnf").settings["width"] == 32


def test_an_array_with_wavelengths_and_no_widths_serves_as_bands(fields, tmp_path):
    scene = hsijax.Scene.from_array(fields.cube, wavelengths=range(400, 1000, 50))
    hsijax.pretrain(
        "mcae", [scene], tmp_path, settings=SMALL | {"input": "bands"}, corpus_only=True
    )
    assert open_corpus(tmp_path / "corpus").about["sensor"]["widths"] == [50] * 12


def test_a_nan_stops_the_run_and_keeps_the_last_good_checkpoint(cubes, tmp_path, monkeypatch):
    waiting, calls = Log.waiting, iter(range(1000))
    monkeypatch.setattr(
        Log, "waiting", lambda *given: waiting(*given) * (1 if next(calls) < 7 else np.nan)
    )
    errors = run(*command(cubes, tmp_path), status=1).stderr
    kept = run_folder.newest(tmp_path)[1]
    assert "NaN" in errors and kept.step == 6 and not (tmp_path / "weights.json").exists()
    assert all(np.isfinite(leaf).all() for leaf in kept.state)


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


def test_mica_unmixes_sparse_sources_and_stops_early(tmp_path):
    rng = np.random.default_rng(0)
    # Each of another smoothness, or their MNF components would be any rotation of them.
    sources = np.dstack([rng.laplace(size=(64 // n, 48)).repeat(n, axis=0) for n in (1, 2, 4)])
    cube = sources @ rng.normal(size=(3, 3))
    settings = {"sizes": 1, "components": 3, "patch": 16, "learning_rate": 0.05}
    settings |= {"validate_every": 10, "plateau": 1, "patience": 3}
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
        return programs.loop.init(key, objective.start(key, x.shape))

    return programs.step, start, replicas, replicas.split(x)


def test_a_step_at_the_published_size_lowers_the_loss():
    step, start, replicas, x = published_step({"learning_rate": 1e-4})
    state, before = step(replicas.copies(start()), x)
    assert step(state, x)[1] < before


@pytest.mark.parametrize("platform", ["tpu", "cuda"])
def test_the_step_lowers_for_accelerators_in_bfloat16(platform):
    step, start, _, x = published_step({"precision": "bfloat16"})
    state = jax.eval_shape(lambda: jax.tree.map(lambda leaf: leaf[None], start()))
    text = jax.export.export(jax.jit(step), platforms=[platform])(state, x).mlir_module()
    convolutions = [line for line in text.splitlines() if "stablehlo.convolution" in line]
    assert convolutions and all("xbf16>" in line for line in convolutions)
    assert "all_reduce" in text


def test_without_array_record_it_says_what_to_install_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "array_record", None)
    with pytest.raises(hsijax.InputError, match="pip install array_record"):
        hsijax.pretrain("mcae", [np.ones((32, 32, 3))], tmp_path / "run")
    assert not (tmp_path / "run").exists()
