"""The kernels that have another form or another solver on a GPU."""

import jax.numpy as jnp
import numpy as np

from experiments.gpu.checks.reference import beside_cpu
from experiments.gpu.figures import Figure, Figures
from experiments.gpu.scenes import indian_pines
from hsijax import ops

#: The largest difference, as a share of the largest value. They all compute in float32.
TOLERANCES = {"MNF": 1e-2, "filter": 1e-4, "walk": 1e-3, "CRF": 1e-2, "ridge": 1e-2}


def run() -> Figures:
    found, expected = beside_cpu(results, results)
    for name, values in expected.items():
        error = np.abs(found[name] - values).max() / np.abs(values).max()
        yield Figure(f"{name}, relative error", error, most=TOLERANCES[name.split()[0]])


def results() -> dict[str, np.ndarray]:
    scene, truth = indian_pines()
    cube, valid = jnp.asarray(scene.read()), jnp.ones(scene.shape, bool)
    rng = np.random.default_rng(0)
    image = (cube - cube.mean(axis=(0, 1)))[..., 5::25] / cube.std(axis=(0, 1))[5::25]
    odds = np.exp(2 * np.eye(17)[truth.to_array()] + rng.normal(size=(*scene.shape, 17)))
    probabilities = (odds / odds.sum(axis=-1, keepdims=True)).astype(np.float32)
    down, across = ops.neighbour_steps(image, valid)
    links, pull = (1 / (1 + down), 1 / (1 + across)), jnp.full(scene.shape, 1e-2)
    points, classes = image[::9, ::9].reshape(-1, 8), probabilities[::9, ::9].reshape(-1, 17)
    kernel, groups = jnp.exp(-ops.squared_distances(points, points)), jnp.arange(len(points)) // 3
    found = {
        "filter": ops.domain_transform(image, (1 + 5 * down, 1 + 5 * across), 10.0),
        "walk": ops.random_walk(probabilities, pull, links, slowest=3e-3),
        "ridge": ops.solve_leaving_out(kernel, classes, 0.04, groups, groups >= 0)[1],
    }
    for sigma in (3.0, 10.0):
        found[f"CRF of sigma {sigma:g}"] = ops.mean_field(probabilities, 1.0, sigma)
    for bands in (cube[..., ::8], cube):  # up to 32 channels a GPU takes Jacobi's method
        found[f"MNF of {bands.shape[-1]} bands"] = ops.mnf(bands, valid, 5)(bands)
    return {name: np.asarray(values) for name, values in found.items()}
