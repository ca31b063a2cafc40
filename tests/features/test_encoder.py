"""A pretrained network as a stage, against the network itself."""

import shutil
import subprocess
import sys
from dataclasses import replace
from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsijax
from hsijax.conformance import check_stage
from hsijax.features import Encoder, encode
from hsijax.features.self_taught.inputs import own_bands
from hsijax.ops.exported import loaded
from hsijax.pretraining.objectives.export import export
from hsijax.pretraining.objectives.objective import Objective
from hsijax.pretraining.objectives.reach import reach_of
from hsijax.pretraining.settings import NetworkSettings
from hsijax.stage import Source
from tests.pretraining.networks import Denoiser, Transformer

KEY, IMAGE = jax.random.key(0), np.random.default_rng(0).normal(size=(21, 13, 4)).astype("f4")
close = partial(assert_allclose, atol=1e-5)
pytestmark = pytest.mark.filterwarnings("ignore:.* was in the pretraining corpus")


def exported(network):
    variables = jax.jit(network.init)(KEY, IMAGE[None, :8, :8])
    program = export(
        Objective(network, print), NetworkSettings(patch=8), variables, np.zeros(4, "f4")
    )
    return program, variables, jax.jit(partial(network.apply, variables))


def test_a_convolutional_network_gives_its_own_features_whole_and_window_by_window(own_run):
    program, variables = hsijax.nn.pretrained(own_run)
    expected = Denoiser().apply(variables, IMAGE[None], False)[0]
    assert (program.form, program.margin, program.stride) == ("image", 2, 1)
    for own in (program, replace(program, floats=2**25 // 70)):  # so that 70 pixels fit at once
        close(jax.jit(own.apply)(variables, IMAGE), expected)

    def slope(apply):
        return jax.jit(jax.grad(lambda p: jnp.sin(apply(variables | {"params": p})).sum()))

    ours = slope(lambda v: program.apply(v, IMAGE))(variables["params"])
    theirs = slope(lambda v: Denoiser().apply(v, IMAGE[None], False))(variables["params"])
    jax.tree.map(partial(assert_allclose, rtol=1e-3, atol=1e-3), ours, theirs)


@pytest.mark.slow
@pytest.mark.parametrize("pooled", [False, True])
def test_a_network_of_one_size_gives_each_pixel_the_features_of_its_patch(pooled):
    program, variables, network = exported(Transformer(pooled))
    found, mirrored = (
        jax.jit(program.apply)(variables, IMAGE),
        np.pad(IMAGE, 8, "symmetric")[..., 8:-8],
    )
    rows, cols = np.array([[0, 5, 20, 11], [0, 12, 3, 6]])
    for row, col in zip(rows, cols, strict=True):
        top, left = (n - 4 if pooled else n // 4 * 4 - 2 for n in (row, col))
        own = network(mirrored[None, top + 8 : top + 16, left + 8 : left + 16])[0]
        close(found[row, col], own if pooled else own[row - top, col - left])
    close(jax.jit(program.apply_at)(variables, IMAGE, None, (rows, cols)), found[rows, cols])


@pytest.mark.slow
def test_features_at_half_the_resolution_are_enlarged_and_the_program_names_no_file():
    jax.config.update("jax_traceback_in_locations_limit", 10)  # JAX's default
    try:
        program, variables, network = exported(nn.Conv(3, (3, 3), 2))
    finally:
        jax.config.update("jax_traceback_in_locations_limit", 0)
    assert b".py" not in program.code
    expected = network(np.pad(IMAGE, [(0, 1), (0, 1), (0, 0)], "symmetric")[None])[0]
    close(program.apply(variables, IMAGE), expected.repeat(2, 0).repeat(2, 1)[:21, :13])


@pytest.mark.parametrize(
    ("features", "reach"),
    [
        (jnp.tanh, (0, 1)),
        (lambda x: jnp.pad(x, [(0, 0), (0, 19), (0, 0)])[:, 19:], (19, 1)),
        (lambda x: x + x[::4, ::2].repeat(4, 0).repeat(2, 1), (0, 4)),
        (lambda x: x - x.mean(), None),
        (lambda x: x * jnp.arange(len(x))[:, None, None], None),
    ],
)
def test_the_reach_and_the_stride_are_measured(features, reach):
    assert reach_of(features, 8, 2) == reach


def test_the_stage_keeps_the_contract_for_any_number_of_channels(own_run):
    check_stage(Encoder(weights=str(own_run)), channels=3)


def test_a_saved_model_maps_without_the_code_or_the_weights(own_run, fields, tmp_path):
    folder = shutil.copytree(own_run, tmp_path / "weights")
    recipe = {
        "views": {"mine": [{"kind": "encoder", "weights": folder}]},
        "classifier": "kernel_ridge",
    }
    hsijax.save(
        model := hsijax.fit(fields.cube, fields.train, recipe, estimate=False), tmp_path / "model"
    )
    found = hsijax.predict(model, fields.cube).classes
    assert np.mean(found == fields.truth) > 0.9
    shutil.rmtree(folder)
    np.save(tmp_path / "cube.npy", fields.cube)
    program = """import hsijax, numpy as np
np.save("map.npy", hsijax.predict(hsijax.load("model"), np.load("cube.npy")).classes)"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True, capture_output=True)
    assert_array_equal(np.load(tmp_path / "map.npy"), found)


def test_a_program_that_calls_out_of_xla_is_refused():
    def calling(x):
        return x + jax.ffi.ffi_call("run_anything", jax.typeof(x))(jax.lax.stop_gradient(x))

    unchecked = [jax.export.DisabledSafetyCheck.custom_call("run_anything")]
    program = jax.export.export(jax.jit(calling), disabled_checks=unchecked)(IMAGE)
    with pytest.raises(hsijax.InputError, match="calls run_anything"):
        loaded(bytes(program.serialize(vjp_order=1)))
    with pytest.raises(hsijax.InputError, match="cannot read the network's stored program"):
        loaded(b"of another age")


def test_too_many_bands_are_averaged_but_never_across_a_gap():
    centres = np.array([2000.0, 400, 410, 425, 1000, 2010])
    matrix, wavelengths = own_bands(Source(wavelengths=centres), 4)
    close(wavelengths, [405, 425, 1000, 2005])
    close(np.arange(6) @ matrix, [1.5, 3, 4, 2.5])
    close(own_bands(Source(wavelengths=centres), 7)[1], [*sorted(centres), 0])
    with pytest.raises(hsijax.InputError, match="Give nanometres"):
        own_bands(Source(wavelengths=centres / 1000), 4)


@pytest.mark.slow
def test_one_call_gives_a_shipped_stacks_features_at_every_pixel_of_any_size(fields):
    cube = fields.cube[:37, :11].copy()
    found = encode(cube, "scae-mnf")
    x = hsijax.ops.mnf(cube, np.ones((37, 11), bool), 12)(cube).clip(-10, 10)
    x = np.pad(np.pad(x, [(0, 3), (0, 5), (0, 0)], "symmetric"), [(0, 0), (0, 0), (0, 12)])[None]
    for stage, part in enumerate(np.split(found, 3, axis=-1)):
        network, variables = hsijax.nn.pretrained("scae-mnf", stage)
        x = jax.jit(network.apply)(variables, x).features
        assert_allclose(part, x[0].repeat(2, 0).repeat(2, 1)[:37, :11], atol=5e-3)


def test_one_call_takes_a_single_row_and_leaves_out_pixels_without_data(fields):
    row = np.where(np.arange(30)[:, None] == 4, np.nan, fields.cube[:1])
    found = np.asarray(encode(row, "mica-mnf"))
    assert found.shape == (1, 30, 192) and np.isfinite(found).all()
    assert np.flatnonzero(~found[0].any(axis=1)).tolist() == [4]
