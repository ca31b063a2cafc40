"""The accelerator's path, forced on CPU devices, gives what the CPU's own path gives."""

import re
from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsijax
from hsijax.conformance import Case
from hsijax.ops import accelerator_path, convolution, gaussian_filter, mean_field
from hsijax.ops.spatial import gaussian
from hsijax.smoothers.crf import CRF
from tests.pretraining.runs import command, losses
from tests.processes import finish, launch
from tests.stages import small
from tests.support import make_fields, make_mixed, read_band, run

FORCED = {"HSIJAX_ACCELERATOR_PATH": "1"}
#: A classifier on the devices with a smoother on the host, and the reverse.
MIXED = {
    "network": """
        classifier = { kind = "mlp", hidden = [8], epochs = 10 }
        smoother = "mrf"
    """,
    "svm": """
        classifier = { kind = "svm", C = 10, gamma = 0.05 }
        smoother = { kind = "crf", weight = { choose = [1, 3] }, sigma = 0.6, iterations = 3 }
    """,
}


def both_ways(compute):
    with accelerator_path():
        forced = compute()
    return forced, compute()


@pytest.mark.parametrize("sigma", [0.5, 3.0, 7.0, 100.0])
def test_the_forms_of_an_accelerator_sum_over_all_pixel_pairs(sigma):
    planes = np.random.default_rng(0).random((37, 2, 530), np.float32)
    down, across = (
        np.exp(-0.5 * (np.subtract.outer(k, k) / sigma) ** 2) for k in map(np.arange, (37, 530))
    )
    expected = np.einsum("ar,rcw,wb->acb", down, planes, across, optimize=True)
    forms = [gaussian.on_accelerator(gaussian.form_for(sigma)), gaussian.broad_form(sigma)]
    for form in forms + [gaussian.PlainStencil(gaussian.radius_of(sigma))] * (sigma < 4):
        found = jax.jit(gaussian.filter_planes, static_argnums=2)(planes, np.float32(sigma), form)
        assert_allclose(found, expected, rtol=1e-3)


@pytest.mark.parametrize("sigma", [2.0, 9.0])
@pytest.mark.cpu
def test_the_crf_and_the_filter_agree_and_keep_no_conditional(sigma):
    rng = np.random.default_rng(0)
    p, valid = rng.dirichlet([1] * 3, (150, 21)).astype("f4"), rng.random((150, 21)) > 0.1

    @jax.jit
    def both(p):
        return mean_field(p, 2.0, sigma, 5, mask=valid), gaussian_filter(p, sigma) / sigma**2

    assert_allclose(*both_ways(lambda: both(p)), atol=2e-3)
    forced, own = both_ways(lambda: both.lower(p).as_text())
    conditional = re.compile("optimization_barrier.*<i1>")  # the predicate of `stored`
    assert not conditional.search(forced) and conditional.search(own)


@pytest.mark.cpu
def test_a_search_on_an_accelerator_compiles_two_forms():
    forced, own = both_ways(
        lambda: {CRF(sigma=s).form for s in np.geomspace(1e-3, 1e3, 99).tolist()}
    )
    assert len(forced) == 2 < len(own)


@pytest.mark.parametrize(
    ("usual", "on_tpu"),
    [
        (convolution.convolve_to_quarters, convolution.strided_quarters),
        (convolution.enlarge_and_convolve, convolution.dilated_convolution),
    ],
)
def test_the_autoencoders_convolutions_and_their_gradients_agree(usual, on_tpu):
    rng = np.random.default_rng(0)
    x, kernel = (rng.normal(size=shape).astype("f4") for shape in ((2, 4, 6, 3), (3, 3, 3, 5)))

    @partial(jax.jit, static_argnums=0)
    def compute(function):
        found, back = jax.vjp(function, x, kernel)
        return jax.tree.leaves((found, back(found)))

    for forced, own, tpus in zip(*both_ways(lambda: compute(usual)), compute(on_tpu), strict=True):
        assert_allclose([forced, tpus], [own, own], rtol=1e-4, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["smcae", "ceu_net", "edge_crf"])
def test_the_stages_with_forms_of_their_own_agree(kind, tmp_path):
    def compute():
        case = Case(small(kind, tmp_path))
        return case.apply(case.state)

    assert_allclose(*both_ways(compute), atol=5e-3)


@pytest.mark.slow
def test_pretraining_agrees(tmp_path):
    np.save(tmp_path / "cube.npy", make_fields().cube)
    forced, own = (
        command([tmp_path / "cube.npy"], tmp_path / k, "mcae", steps=6) for k in ("forced", "own")
    )
    assert "on the accelerator's path" in finish(launch(forced, devices=2, **FORCED))
    run(*own)
    assert_allclose(losses(tmp_path / "forced"), losses(tmp_path / "own"), rtol=1e-3)


@pytest.mark.slow
def test_a_sweep_on_four_devices_agrees(tmp_path):
    cube, truth, _ = make_fields(noise=1.5)
    np.save(tmp_path / "cube.npy", cube)
    np.save(tmp_path / "truth.npy", truth)
    words = ["sweep", tmp_path / "cube.npy", "--labels", tmp_path / "truth.npy", "--trials", 3]
    words += ["--per-class", 10, "--set", "fitting.folds=3", "--recipe", "auto"]
    for name, text in MIXED.items():
        (path := tmp_path / f"{name}.toml").write_text(f'views.x = ["standardize"]\n{text}')
        words += ["--recipe", path]
    finish(launch([*words, "-o", tmp_path / "forced"], devices=4, **FORCED))
    run(*words, "-o", tmp_path / "own")
    rows = (hsijax.load_sweep(tmp_path / name).rows for name in ("forced", "own"))
    assert_allclose(*([row["oa"] for row in own] for own in rows), atol=5e-3)


@pytest.mark.slow
def test_batches_of_factorisations_on_many_cpu_devices_do_not_deadlock(tmp_path):
    cube, truth, _ = make_mixed()
    np.save(tmp_path / "cube.npy", cube)
    np.save(tmp_path / "truth.npy", truth[..., :3])
    words = ["sweep", tmp_path / "cube.npy", "--labels", tmp_path / "truth.npy", "--trials", 2]
    words += ["--recipe", "ssae-ecc", "--fraction", 0.1, "-o", tmp_path / "out"]
    finish(launch(words, devices=4, **FORCED))
    assert all(row["status"] == "ok" for row in hsijax.load_sweep(tmp_path / "out").rows)


@pytest.mark.slow
@pytest.mark.parametrize("classifier", ["kernel_ridge", {"kind": "svm", "C": 10, "gamma": 0.05}])
def test_devices_get_the_tiles_of_one_and_compile_no_more(classifier, fields, tmp_path):
    recipe = {
        "views": {"x": ["standardize", {"kind": "mean_pool", "size": 3}]},
        "classifier": classifier,
        "smoother": {"kind": "crf", "weight": 3, "sigma": 0.6, "iterations": 3},
    }
    hsijax.save(hsijax.fit(fields.cube, fields.train, recipe, estimate=False), tmp_path / "model")
    cube = make_fields(rows=130, cols=64).cube
    cube[:50] = np.nan
    np.save(tmp_path / "cube.npy", cube)
    words = ["predict", tmp_path / "model", tmp_path / "cube.npy", "--memory", "2MB", "-o"]

    def programs(devices):
        process = launch([*words, tmp_path / str(devices)], devices, JAX_LOG_COMPILES="1", **FORCED)
        return re.findall(r"Compiling .* types \((.*)\)\. Argument", finish(process))

    one, three = programs(1), programs(3)
    others = {"130,64", "1,256"}  # the whole scene, and kernel ridge's points
    sizes = [set(re.findall(r"(\d+,\d+),12\]", " ".join(own))) - others for own in (one, three)]
    assert sizes[0] == sizes[1] != set() and len(three) <= len(one)
    assert_array_equal(*(read_band(tmp_path / f"{devices}/map.tif") for devices in (1, 3)))
    assert_array_equal(
        read_band(tmp_path / "1/map.tif"), hsijax.predict(hsijax.load(tmp_path), cube).classes
    )
