"""The programs that ``estimates`` compiles with no route out, at the size of Indian Pines."""

import json
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct, lax
from jax.experimental.topologies import get_topology_desc
from jax.tree_util import Partial

import hsijax
from hsijax.metrics.tasks import task_for
from hsijax.ops import mean_field
from hsijax.parallel.batches import batched
from hsijax.parallel.costs import Cost, cost_of
from hsijax.parallel.replicas import Replicas
from hsijax.parallel.tpus import devices_of
from hsijax.pipeline.fitting import fitter
from hsijax.pipeline.views import starts
from hsijax.pretraining import settings_for
from hsijax.pretraining.objectives.built_in import objectives_of
from hsijax.pretraining.programs import Stack
from hsijax.recipes.recipe import build_views
from hsijax.stage import Classifier, Examples, Pixels, Smoother, Tile, build

Costs = Iterator[tuple[str, Cost]]
# NVIDIA's figures for an A100 of 80 GB, in the form of XLA's GpuTargetConfigProto.
A100 = """
platform_name: "CUDA" device_description_str: "A100" dnn_version_info { major: 9 minor: 10 }
gpu_device_info {
  cuda_compute_capability { major: 8 } core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.41
  device_memory_size: 80000000000 memory_bandwidth: 2039000000000 l2_cache_size: 41943040
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936 registers_per_core_limit: 65536 registers_per_block_limit: 65536
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
}"""
KEY = ShapeDtypeStruct((2,), np.uint32)


def image(channels: int, shape: tuple[int, int] = (145, 145)) -> Any:
    return ShapeDtypeStruct((*shape, channels), np.float32)


def tile(**views: Any) -> Tile:
    return Tile.of(np.ones((145, 145), bool), views)


def pixels(count: int) -> Pixels:
    return Pixels._make([*np.zeros((4, count), np.int32), np.ones(count, bool)])


EXAMPLES = Examples(pixels(240), pixels(560), 16)


def on_one(devices: list[Any], function: Callable[..., Any], *arguments: Any) -> Cost:
    there = jax.sharding.SingleDeviceSharding(devices[0])
    return cost_of(jax.jit(function, in_shardings=there).lower(*arguments).compile())


def plain_crf(probabilities: Array, sigma: float) -> Array:
    """The peer: classes first, and two dense products an iteration."""
    down, across = (
        jnp.exp(-0.5 * jnp.square((jnp.arange(n)[:, None] - jnp.arange(n)) / sigma))
        for n in probabilities.shape[:2]
    )
    prior, scale = probabilities.transpose(2, 0, 1), lax.rsqrt(down.sum(1)[:, None] * across.sum(1))
    unary, product = jnp.log(prior), partial(jnp.matmul, precision="highest")

    def step(_: Array, q: Array) -> Array:
        return jax.nn.softmax(unary + 3 * scale * product(product(down, q * scale), across), 0)

    return lax.fori_loop(0, 30, step, prior).transpose(1, 2, 0)


def crf(devices: list[Any]) -> Costs:
    scene = image(9, (610, 340))
    yield "The plain CRF", on_one(devices, partial(plain_crf, sigma=3.0), scene)
    for sigma in (3, 10):
        yield f"mean_field, sigma {sigma}", on_one(devices, partial(mean_field, sigma=sigma), scene)


def jobs(devices: list[Any]) -> Costs:
    def batch(function: Any, *job: Any) -> Cost:
        stacked = jax.eval_shape(
            lambda job: jax.tree.map(lambda x: jnp.tile(x, (4, 32, *[1] * jnp.ndim(x))), job), job
        )
        program = batched(function, tuple(devices))
        return cost_of(
            program.lower(np.ones((4, 32), bool), tile(x=image(200)), [*stacked]).compile()
        )

    network, smoother = build(Classifier, {"kind": "ss_mlp"}), build(Smoother, {"kind": "crf"})
    seed = np.uint32(0)
    yield (
        "32 fits of ss_mlp on each of 4 chips",
        batch(fitter._fit, network, (seed, seed), EXAMPLES),
    )
    job = smoother, Partial(task_for(None).scores), seed, image(16), pixels(240), pixels(560)[:2]
    yield "32 CRFs on each of 4 chips", batch(fitter._smooth_and_score, *job)


def experts(devices: list[Any]) -> Costs:
    stage = build(Classifier, {"kind": "ceu_net", "clusters": 4})
    yield "4 experts of ceu_net", on_one(devices, stage.fit, KEY, tile(x=image(30)), EXAMPLES)


def auto(devices: list[Any]) -> Costs:
    def whole(stage: Any, key: Array, fitting: Any, applying: Any) -> Array:
        return stage.apply(stage.fit(key, *fitting), *applying)

    tree, seen = hsijax.load_recipe("auto").tree, set()
    outputs: dict[Any, Any] = {(): image(200)}
    for _, view in (views := build_views(tree["views"])):
        for start in starts(view):
            stage, inputs = start[-1], (outputs[start[:-1]], tile())
            outputs[start] = jax.eval_shape(whole, stage, KEY, inputs, inputs)
            if stage.kind not in seen:
                seen.add(stage.kind)
                yield f"auto: {stage.kind}", on_one(devices, whole, stage, KEY, inputs, inputs)
    full = tile(**{name: outputs[view] for name, view in views})
    ridge, walk = build(Classifier, tree["classifier"]), build(Smoother, {"kind": "random_walk"})
    yield "auto: kernel_ridge", on_one(devices, whole, ridge, KEY, (full, EXAMPLES), (full,))
    yield "auto: random_walk", on_one(devices, whole, walk, KEY, (full,), (image(16), full))


def steps(chips: int, devices: list[Any]) -> Costs:
    method, settings = settings_for(
        "mcae-paper", {"precision": "bfloat16", "batch_size": 128 * chips}
    )
    replicas = Replicas(settings.batch_size, devices[:chips])
    stack = Stack(objectives_of(method, settings), settings, replicas, channels=200)
    yield f"The published step, on {chips} x 128 patches", stack.cost(0)


GROUPS: dict[str, Callable[[list[Any]], Costs]] = {
    f.__name__: f for f in (crf, jobs, experts, auto)
}
GROUPS["published"] = partial(steps, 4)
GROUPS["published-alone"] = partial(steps, 1)

if __name__ == "__main__":
    platform, group = sys.stdin.read().split()
    if platform == "tpu":
        four = devices_of("v5e-4")
    else:
        four = get_topology_desc(platform="cuda", target_config=A100, topology="1x1x4").devices
    print(json.dumps(dict(GROUPS[group](four))))
