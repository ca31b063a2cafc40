"""Thirty iterations of the dense CRF in float32, from probabilities on the device."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
import torch
from scipy.special import softmax
from torch import Tensor
from torch.nn import functional

from experiments.benchmarks.timing import alternate, timed
from experiments.gpu.figures import READY, Figure, Figures
from experiments.gpu.scenes import alike
from experiments.gpu.timings import peer
from hsijax.ops import mean_field
from hsijax.ops.spatial.gaussian import radius_of

WEIGHT, SIGMA, ITERATIONS = 3.0, 3.0, 30
Blur = Callable[[Tensor], Tensor]


def run(tiny: bool) -> Figures:
    shape, rng = (61, 34, 9) if tiny else (610, 340, 9), np.random.default_rng(0)
    fields = rng.integers(shape[2], size=(21, 12)).repeat(30, axis=0).repeat(30, axis=1)
    logits = 2 * np.eye(shape[2])[fields[: shape[0], : shape[1]]] + rng.normal(size=shape)
    probabilities = softmax(logits, axis=-1).astype(np.float32)
    crf = jax.jit(partial(mean_field, weight=WEIGHT, sigma=SIGMA, iterations=ITERATIONS))
    ours = partial(crf, jax.device_put(probabilities))
    first, marginals = timed(ours)
    yield Figure("hsijax's first call, s", first)

    torch.backends.cudnn.allow_tf32 = False  # hsijax keeps float32 here too
    prior = torch.tensor(probabilities, device=peer.DEVICE).permute(2, 0, 1).contiguous()

    def theirs(blur: Blur, compiled: bool) -> tuple[Callable[[], Any], Figure]:
        step = partial(_step, blur)
        solve: Any = partial(_solve, peer.compiled(step) if compiled else step, blur, prior)
        solve = peer.replayed(solve) if compiled else solve
        same = alike(solve().argmax(dim=0).cpu().numpy(), np.asarray(marginals).argmax(axis=-1))
        return lambda: peer.finished(solve()), Figure("% of pixels alike", same, least=99.5)

    blurs = {"convolutions": _convolutions(), "matrices": _matrices(shape)}
    peers = yield from peer.working(
        {
            f"{form}, {'compiled' if compiled else 'eager'}": partial(theirs, blur, compiled)
            for compiled in (False, True)
            for form, blur in blurs.items()
        }
    )
    yield READY
    own, *others = alternate(ours, *peers.values(), repeats=3 if tiny else 21)
    yield Figure("hsijax, ms", 1e3 * own)
    for name, seconds in zip(peers, others, strict=True):
        yield Figure(f"PyTorch, {name}, ms", 1e3 * seconds)
    yield Figure("times as fast as PyTorch at its best", min(others) / own, floor=2, goal=5)


@torch.no_grad()
def _solve(step: Callable[..., Tensor], blur: Blur, prior: Tensor) -> Tensor:
    unary, scale, marginals = prior.log(), blur(torch.ones_like(prior[:1])).rsqrt(), prior
    for _ in range(ITERATIONS):
        marginals = step(marginals, unary, scale)
    return marginals


def _step(blur: Blur, marginals: Tensor, unary: Tensor, scale: Tensor) -> Tensor:
    return torch.softmax(unary + WEIGHT * scale * blur(scale * marginals), dim=0)


def _bell(offsets: Tensor) -> Tensor:
    return torch.exp(-0.5 * (offsets / SIGMA) ** 2).to(peer.DEVICE)


def _convolutions() -> Blur:
    radius = radius_of(SIGMA)
    taps = _bell(torch.arange(-radius, radius + 1))

    def blur(planes: Tensor) -> Tensor:
        count = len(planes)
        for kernel in (taps.view(-1, 1), taps.view(1, -1)):
            kernels = kernel.expand(count, 1, -1, -1)
            planes = functional.conv2d(planes, kernels, padding="same", groups=count)
        return planes

    return blur


def _matrices(shape: tuple[int, ...]) -> Blur:
    down, across = (_bell(torch.arange(n)[:, None] - torch.arange(n)) for n in shape[:2])
    return lambda planes: down @ planes @ across
