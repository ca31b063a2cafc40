from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

from hsijax.ops import mean_field


def random_probabilities(rows=13, cols=8, classes=4, seed=0):
    return np.random.default_rng(seed).dirichlet(np.ones(classes), (rows, cols))


def brute_force(probabilities, weight, sigma, iterations, mask=None, normalize=True):
    mask = np.ones(probabilities.shape[:2], bool) if mask is None else mask
    points = np.argwhere(mask)
    kernel = np.exp(-((points[:, None] - points[None]) ** 2).sum(axis=-1) / (2 * sigma**2))
    if normalize:
        kernel = kernel / np.sqrt(np.outer(kernel.sum(axis=1), kernel.sum(axis=1)))
    marginals = probabilities[mask]
    for _ in range(iterations):
        marginals = softmax(np.log(probabilities[mask]) + weight * kernel @ marginals, axis=1)
    result = np.zeros_like(probabilities)
    result[mask] = marginals
    return result


@pytest.mark.parametrize("sigma", [1e-3, 1.0, 3.0, 5.0, 1e3])
def test_marginals_equal_the_sum_over_all_pixel_pairs(sigma):
    probabilities = random_probabilities(31, 17)
    for weight in (0.1, 3.0, 10.0):
        expected = brute_force(probabilities, weight, sigma, 5)
        assert_allclose(mean_field(probabilities, weight, sigma, 5), expected, atol=1e-3)


def test_more_classes_than_are_unrolled_give_the_same_marginals():
    probabilities = random_probabilities(classes=40)
    assert_allclose(
        mean_field(probabilities, 3, 1, 5), brute_force(probabilities, 3, 1, 5), atol=1e-3
    )


def test_the_papers_unnormalised_kernel_is_an_option():
    probabilities = random_probabilities()
    expected = brute_force(probabilities, 0.2, 1.0, 5, normalize=False)
    assert_allclose(mean_field(probabilities, 0.2, 1.0, 5, normalize=False), expected, atol=1e-3)


@pytest.mark.parametrize("sigma", [1.0, 20.0])
def test_masked_pixels_send_nothing_even_when_they_hold_nan(sigma):
    probabilities, mask = random_probabilities(), np.random.default_rng(1).random((13, 8)) > 0.3
    expected = brute_force(probabilities, 3.0, sigma, 5, mask)
    probabilities[~mask] = np.nan
    assert_allclose(mean_field(probabilities, 3.0, sigma, 5, mask=mask), expected, atol=1e-3)


@pytest.mark.parametrize("sigma", [1e-3, 1e3])
def test_weight_1000_and_zero_probabilities_stay_finite_with_their_gradients(sigma):
    probabilities = np.eye(4, dtype=np.float32)[random_probabilities().argmax(axis=-1)]
    probabilities[0, 0] = 0
    marginals = mean_field(probabilities, 1000.0, sigma, 5)
    assert_allclose(marginals.sum(axis=-1), 1, atol=1e-5)
    assert_allclose(marginals[1:], probabilities[1:], atol=1e-5)
    gradient = jax.jit(jax.grad(lambda p: mean_field(p, 1000.0, sigma, 5)[..., 0].sum()))(
        probabilities
    )
    assert np.isfinite(gradient).all()


def test_vmap_over_weight_and_sigma_equals_a_loop():
    probabilities, weights, sigmas = random_probabilities(), [1.0, 4.0], [0.7, 30.0]
    batched = jax.jit(jax.vmap(lambda w, s: mean_field(probabilities, w, s, 5)))
    expected = [brute_force(probabilities, w, s, 5) for w, s in zip(weights, sigmas, strict=True)]
    assert_allclose(batched(jnp.array(weights), jnp.array(sigmas)), expected, atol=1e-3)


def test_gradients_equal_finite_differences_of_the_brute_force():
    probabilities, direction = random_probabilities(), random_probabilities(seed=1) - 0.25

    def loss(solver, weight, sigma, step):
        return (solver(probabilities * (1 + step * direction), weight, sigma, 3) * direction).sum()

    at = np.array([2.0, 1.5, 0.0])
    expected = [
        (loss(brute_force, *(at + h)) - loss(brute_force, *(at - h))) / 2e-5
        for h in 1e-5 * np.eye(3)
    ]
    assert_allclose(jax.jit(jax.grad(lambda x: loss(mean_field, *x)))(at), expected, rtol=2e-3)


def test_stopping_at_convergence_gives_the_marginals_of_all_iterations():
    probabilities = random_probabilities()
    early = mean_field(probabilities, 1.0, 1.0, 30, tolerance=1e-4)
    assert_allclose(early, brute_force(probabilities, 1.0, 1.0, 30), atol=1e-3)


@pytest.mark.parametrize("sigma", [1.0, 10.0])
def test_labels_agree_with_pydensecrf_on_an_oblong_scene(sigma):
    densecrf = pytest.importorskip("pydensecrf.densecrf")
    rows, cols = np.indices((90, 60))
    logits = 1.2 * np.eye(4)[(rows // 30 + cols // 30) % 4]
    probabilities = softmax(logits + np.random.default_rng(0).normal(size=logits.shape), axis=-1)
    peer = densecrf.DenseCRF2D(60, 90, 4)
    peer.setUnaryEnergy(np.ascontiguousarray(-np.log(probabilities).reshape(-1, 4).T, np.float32))
    peer.addPairwiseGaussian(sxy=sigma, compat=3)
    expected = np.argmax(peer.inference(30), axis=0).reshape(90, 60)
    assert np.mean(probabilities.argmax(axis=-1) == expected) < 0.8
    assert np.mean(mean_field(probabilities, 3.0, sigma).argmax(axis=-1) == expected) > 0.98


@pytest.mark.cpu
def test_the_stored_steps_survive_a_callers_jit_and_its_constants():
    probabilities = random_probabilities()
    program = jax.jit(lambda p: mean_field(p, 3.0, 0.6)).lower(probabilities).compile()
    assert program.as_text().count(" conditional(") >= 3


@pytest.mark.cpu
def test_vmap_is_a_loop_on_the_cpu_and_not_on_a_tpu():
    mapped = jax.jit(jax.vmap(partial(mean_field, sigma=0.6))).trace(
        np.stack([random_probabilities()] * 2)
    )
    cpu, tpu = (mapped.lower(lowering_platforms=(p,)).as_text() for p in ("cpu", "tpu"))
    assert cpu.count("stablehlo.while") == tpu.count("stablehlo.while") + 1


@pytest.mark.slow
def test_a_traced_sigma_picks_a_form_that_gives_the_same_marginals():
    probabilities, sigmas = (
        random_probabilities(130, 3),
        [0.3, 1.09, 1.1, 3.04, 4.3, 4.31, 16.1, 99],
    )
    found = jax.jit(jax.vmap(lambda s: mean_field(probabilities, 3.0, s, 3)))(jnp.array(sigmas))
    assert_allclose(found, [brute_force(probabilities, 3.0, s, 3) for s in sigmas], atol=1e-3)
