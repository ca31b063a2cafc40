"""A user's network, loss and optimiser in ``pretrain``."""

import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsijax
from hsijax import HsijaxWarning, InputError
from hsijax.nn.weights import load_weights
from tests.pretraining.networks import CUBES, Denoiser, denoising, pretrain
from tests.pretraining.runs import BANK, assert_same_end, losses, stores_a_corpus
from tests.pretraining.test_survival import AT_STEP
from tests.support import make_fields

pytestmark = pytest.mark.filterwarnings("ignore:The features of stage")


def columns(folder):
    return np.genfromtxt(folder / "history.csv", delimiter=",", names=True)


def test_the_loss_falls_and_its_metrics_have_curves(own_run):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    rows = columns(own_run)
    assert rows["loss"][-3:].mean() < 0.8 * rows["loss"][:3].mean()
    assert (rows["worst"] ** 2 > rows["loss"]).all()
    shown = (
        EventAccumulator(str(own_run / "tensorboard")).Reload().Scalars("validation_worst/stage-1")
    )
    assert [event.step for event in shown] == [4, 8, 10]
    assert_allclose([event.value for event in shown], rows["validation_worst"][[3, 7, 9]], 1e-4)
    assert np.any(load_weights(own_run).stages[0]["batch_stats"]["BatchNorm_0"]["mean"])


@pytest.mark.slow
def test_a_run_killed_on_eight_devices_ends_there_with_the_weights_of_one(own_run, tmp_path):
    def launch(first):
        program = f"{first}\nfrom tests.pretraining.networks import pretrain\n"
        program += f"pretrain({str(tmp_path)!r}, progress=True)"
        eight = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "8"}
        options = {"env": eight, "cwd": Path(__file__).parents[2], "capture_output": True}
        return subprocess.run([sys.executable, "-c", program], text=True, **options)

    saved = f"{str(tmp_path / 'history.csv')!r}"
    kill = f"[*iter(lambda: os.path.exists({saved}), True)], os.kill(os.getpid(), signal.SIGKILL)"
    assert launch(AT_STEP.format(5, kill)).returncode == -9
    assert "resumed at stage 1, step 3" in (second := launch("")).stderr, second.stderr
    assert_allclose(losses(tmp_path), losses(own_run), rtol=1e-4)
    stages = (load_weights(folder).stages for folder in (tmp_path, own_run))
    jax.tree.map(partial(assert_allclose, atol=1e-4), *stages)


@pytest.mark.parametrize("lost", [False, True])
@pytest.mark.slow
def test_more_steps_for_a_stack_go_back_to_its_first_stage(lost, tmp_path):
    run = partial(hsijax.pretrain, "mica", CUBES, settings=BANK | {"sizes": [3, 3]})
    run(tmp_path / "longer", steps=5)
    if lost:  # as in an earlier release's run
        shutil.rmtree(tmp_path / "longer/checkpoints/stage-01-step-00000005")
    assert_same_end(run(tmp_path / "longer", steps=9), run(tmp_path / "unbroken", steps=9))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"loss": lambda *given, train: (*denoising(*given, train), {"a": 1})}, "loss's metrics"),
        ({"loss": lambda key, v, x, train: denoising(key, v, 2 * x, train)}, "its loss"),
        ({"optimizer": optax.adamw(2e-2)}, "change to the optimiser"),
        ({"optimizer": optax.sgd(1e-2), "steps": 20}, "change to the optimiser"),
        ({"validation_cubes": make_fields(seed=2).cube}, "validation cube .* is new"),
    ],
)
def test_changed_code_does_not_pass_for_the_finished_run(change, cause, own_run, tmp_path):
    with pytest.raises(InputError, match=cause):
        pretrain(shutil.copytree(own_run, tmp_path / "run"), **change)


@pytest.mark.slow
def test_a_schedule_may_grow_with_the_steps(own_run, tmp_path):
    folder = shutil.copytree(own_run, tmp_path / "run")
    with pytest.warns(HsijaxWarning, match="takes only the further steps"):
        pretrain(folder, optimizer=optax.adamw(1e-3), steps=12)
    assert_array_equal(losses(folder)[:10], losses(own_run))


class Linear(nn.Module):
    @nn.compact
    def __call__(self, x):
        return nn.Dense(x.shape[-1])(x)


def squares(key, variables, patches):
    found = Linear().apply(variables, patches)
    return jnp.square(found - 1).mean(), {"bits": 8 * found.dtype.itemsize}


@pytest.mark.slow
def test_a_batch_in_parts_trains_as_the_whole_and_bfloat16_reaches_the_network(tmp_path):
    whole, parts, half = (
        columns(pretrain(tmp_path / str(k), Linear(), settings=own, loss=squares))
        for k, own in enumerate([{}, {"accumulate": 4}, {"precision": "bfloat16"}])
    )
    for name in ("loss", "validation_loss"):
        assert_allclose(parts[name][:8], whole[name][:8], rtol=1e-4 if name == "loss" else 0.3)
    assert_allclose(half["loss"], whole["loss"], rtol=0.02)
    assert (whole["bits"][0], half["bits"][0]) == (32, 16)


@pytest.mark.parametrize(
    "stored", [False, pytest.param(True, marks=[stores_a_corpus, pytest.mark.slow])]
)
def test_each_patch_comes_with_its_cube_and_its_wavelengths(stored, tmp_path):
    def scene(seed, bands, first):
        centres = first + 100 * np.arange(bands)
        return hsijax.Scene.from_array(
            make_fields(bands=bands, seed=seed).cube, wavelengths=centres
        )

    def loss(key, variables, patches, wavelengths, cube):
        # The second cube repeats the first, and is left out. The fourth only validates.
        starts, counts = jnp.array([400, 0, 450, 500])[cube], jnp.array([3, 0, 5, 4])[cube]
        real = jnp.arange(5) < counts[:, None]
        right = wavelengths == real * (starts[:, None] + 100 * jnp.arange(5))
        right &= patches.any(axis=(1, 2)) == real
        metrics = {"right": right.all(), "first": cube.min(), "last": cube.max()}
        return squares(key, variables, patches)[0], metrics

    cubes, held = [scene(0, 3, 400), scene(0, 3, 400), scene(1, 5, 450)], [scene(2, 4, 500)]
    run = partial(pretrain, tmp_path, Linear(), cubes, loss=loss, validation_cubes=held)
    with pytest.warns(HsijaxWarning, match="repeats"):
        run(corpus_only=True) if stored else None
        rows = columns(run())
    assert (tmp_path / "corpus").exists() == stored
    assert rows["right"].all() and (rows["first"].min(), rows["last"].max()) == (0, 2)
    last = rows[-1]
    assert (last["validation_right"], last["validation_first"], last["validation_last"]) == (
        1,
        3,
        3,
    )


class Giving(nn.Module):
    shaped: object

    @nn.compact
    def __call__(self, x):
        return self.shaped(nn.Dense(4)(x))


def with_features(shaped):
    def loss(key, variables, x):
        return jax.tree.leaves(Giving(shaped).apply(variables, x))[0].mean()

    return {"network": Giving(shaped), "loss": loss}


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"network": Denoiser}, "as an instance"),
        ({"loss": None}, "needs its `loss`"),
        ({"optimizer": optax.adam}, "must be built first"),
        ({"settings": {"learning_rate": 0.1}}, "learning_rate would have no effect"),
        ({"settings": {"accumulate": 3}}, "multiple of accumulate"),
        ({"settings": {"width": 3}}, "Unknown setting"),
        ({"settings": {"components": 5}}, r"loss fails on patches of the shape \(8, 8, 8, 5\)"),
        ({"network": nn.Conv(4, (3,) * 4)}, "network fails on patches"),
        ({"network": Linear(), "loss": lambda k, v, x: Linear().apply(v, x)}, "Take its mean"),
        ({"loss": lambda key, variables, x: x.mean()}, "does not depend on the network's"),
        ({"loss": lambda key, variables, x, wavelengths: 0, "settings": {"input": "mnf"}}, "none"),
        ({"network": hsijax.nn.MCAE(2), "settings": {"precision": "bfloat16"}}, "dtype is float32"),
        (with_features(lambda x: x.reshape(len(x), -1, 4)), r"have the shape \(1, 64, 4\)"),
        (with_features(lambda x: x[:, 1:-1, 1:-1]), r"have the shape \(1, 6, 6, 4\)"),
        (with_features(lambda x: x[:, 2:-2, 2:-2]), "8 rows down to 4"),
        ({"loss": lambda *given: denoising(*given, True)[0]}, "does not return the running ones"),
        ({"network": Linear(), "loss": lambda *own: (squares(*own)[0], {"step": 1})}, "Rename"),
        (with_features(lambda x: (x, x)), "Give it a method `features`"),
        (with_features(lambda x: jax.lax.pmean(x, "batch")), "needs no axis_name"),
        (with_features(lambda x: jax.pure_callback(np.sin, jax.typeof(x), x)), "Exporting"),
    ],
)
def test_a_fault_is_named_before_any_cube_is_read(wrong, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        pretrain(tmp_path / "run", cubes=[tmp_path / "absent.npy"], **wrong)
    assert not (tmp_path / "run").exists()


def test_a_validation_cube_that_is_also_trained_on_is_refused(tmp_path):
    with pytest.raises(InputError, match="which is trained on"):
        hsijax.pretrain("mica", CUBES, tmp_path, settings=BANK, validation_cubes=CUBES[1])
