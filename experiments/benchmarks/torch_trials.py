"""Many SS-MLPs at once in PyTorch, under ``torch.func.vmap``."""

from itertools import pairwise

import torch
from torch import Tensor
from torch.nn import functional

Tensors = dict[str, Tensor]


def _layer(weights: Tensors, statistics: Tensors, name: str, x: Tensor, train: bool) -> Tensor:
    running, scaling = statistics[f"{name} mean"], statistics[f"{name} variance"]
    own = weights[f"{name} scale"], weights[f"{name} shift"]
    x = functional.batch_norm(x @ weights[f"{name} kernel"], running, scaling, *own, training=train)
    if f"{name} pelu" not in weights:
        return x
    a, b = weights[f"{name} pelu"].exp()
    return a * functional.elu(x / b)


def _loss(weights: Tensors, statistics: Tensors, x: Tensor, y: Tensor) -> Tensor:
    codes = [x]
    for depth in (0, 1):
        codes.append(_layer(weights, statistics, f"encoder {depth}", codes[-1], True))
    logits, output = codes[-1][: len(y)] @ weights["head kernel"] + weights["head bias"], codes[-1]
    loss = functional.cross_entropy(logits, y)
    for depth in (1, 0):
        output = _layer(weights, statistics, f"decoder {depth}", output, True)
        loss, output = loss + (output - codes[depth]).square().mean(), output + codes[depth]
    return loss


def _logits(weights: Tensors, statistics: Tensors, x: Tensor) -> Tensor:
    for depth in (0, 1):
        x = _layer(weights, statistics, f"encoder {depth}", x, False)
    return x @ weights["head kernel"] + weights["head bias"]


def _initial(trials: int, widths: tuple[int, ...], classes: int) -> tuple[Tensors, Tensors]:
    def glorot(a: int, b: int) -> Tensor:
        return (2 * torch.rand(trials, a, b) - 1) * (6 / (a + b)) ** 0.5

    weights = {
        "head kernel": glorot(widths[-1], classes),
        "head bias": torch.zeros(trials, classes),
    }
    statistics: Tensors = {}
    for depth, sides in enumerate(pairwise(widths)):
        for name, (a, b) in ((f"encoder {depth}", sides), (f"decoder {depth}", sides[::-1])):
            ones, zeros = torch.ones(trials, b), torch.zeros(trials, b)
            weights |= {f"{name} kernel": glorot(a, b), f"{name} scale": ones}
            weights |= {f"{name} shift": zeros, f"{name} pelu": torch.zeros(trials, 2)}
            statistics |= {f"{name} mean": zeros.clone(), f"{name} variance": ones.clone()}
    del weights["decoder 0 pelu"]
    return {name: value.requires_grad_() for name, value in weights.items()}, statistics


def classes_of_all(
    pixels: Tensor, train: Tensor, held: Tensor, truth: Tensor, epochs: int
) -> Tensor:
    """Each trial's class for every pixel. ``train`` and ``held`` have a row of indices a trial.

    All trials share one rate, so unlike hsijax's they have no plateaus of their own.
    """
    trials, count = train.shape
    weights, statistics = _initial(trials, (pixels.shape[1], 128, 64), int(truth.max()) + 1)
    groups = [
        {"params": [w for w in weights.values() if (w.ndim > 2) == on], "weight_decay": 0.01 * on}
        for on in (True, False)
    ]
    optimizer = torch.optim.NAdam(groups, lr=2e-3, foreach=True)
    least = torch.full((trials,), torch.inf)
    best = [{k: v.detach().clone() for k, v in own.items()} for own in (weights, statistics)]
    for _ in range(epochs):
        order = torch.rand(trials, count).argsort()[:, torch.arange(-(-count // 32) * 32) % count]
        for batch in train.gather(1, order).split(32, dim=1):
            x = pixels[torch.cat([batch, torch.randint(len(pixels), batch.shape)], dim=1)]
            optimizer.zero_grad()
            torch.func.vmap(_loss)(weights, statistics, x, truth[batch]).sum().backward()
            optimizer.step()
        with torch.no_grad():
            logits = torch.func.vmap(_logits)(weights, statistics, pixels[held])
            loss = torch.func.vmap(functional.cross_entropy)(logits, truth[held])
            errors = (logits.argmax(dim=2) != truth[held]).sum(dim=1) + loss / (1 + loss)
            better, least = errors < least, torch.minimum(errors, least)
            for kept, now in zip(best, (weights, statistics), strict=True):
                for name in kept:
                    kept[name][better] = now[name][better]
    with torch.no_grad():
        each = ([{k: v[trial] for k, v in own.items()} for own in best] for trial in range(trials))
        return torch.stack([_logits(w, s, pixels).argmax(dim=1) for w, s in each])
