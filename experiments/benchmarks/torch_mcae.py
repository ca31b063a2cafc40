"""The MCAE in PyTorch, layer for layer as published. It takes a stage's Flax weights."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

LOSS_WEIGHTS = (1.0, 0.1, 0.01, 0.01)


class NormAct(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.norm, self.log_ab = nn.BatchNorm2d(channels), nn.Parameter(torch.zeros(2))

    def forward(self, x: Tensor) -> Tensor:
        a, b = self.log_ab.exp()
        return a * functional.elu(self.norm(x) / b)


class TorchMCAE(nn.Module):
    def __init__(self, params: dict[str, Any]) -> None:
        super().__init__()
        self.layers = nn.ModuleDict()
        for name, layer in params.items():
            if name.endswith("_norm"):
                self.layers[name] = NormAct(len(layer["scale"]))
            elif "kernel" in layer:
                kernel = torch.tensor(np.asarray(layer["kernel"])).permute(3, 2, 0, 1)
                outputs, inputs, size, _ = kernel.shape
                self.layers[name] = nn.Conv2d(inputs, outputs, size, padding=size // 2)
                self.layers[name].weight = nn.Parameter(kernel.contiguous())
                self.layers[name].bias = nn.Parameter(torch.zeros(outputs))
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload, unused-ignore]

    def forward(self, x: Tensor, with_loss: bool = True) -> Tensor:
        """The loss, or else the features."""
        layers = self.layers

        def encode(name: str, x: Tensor) -> tuple[Tensor, Tensor]:
            code = layers[name](layers[f"{name}_norm"](x))
            return code, functional.max_pool2d(code, 2)

        def refine(name: str, side: Tensor, below: Tensor) -> Tensor:
            side = layers[f"{name}_side_norm"](layers[f"{name}_side_1"](side))
            total = layers[f"{name}_side_2"](side) + layers[f"{name}_below"](below)
            return functional.interpolate(layers[f"{name}_norm"](total), scale_factor=2)

        c1, p1 = encode("c1", x)
        c2, p2 = encode("c2", p1)
        c3, p3 = encode("c3", p2)
        r3 = refine("r3", p3, layers["c4"](layers["c4_norm"](p3)))
        r2 = refine("r2", p2, r3)
        r1 = refine("r1", p1, r2)
        if not with_loss:
            return r1
        pairs = (x, layers["output"](r1)), (c1, r1), (c2, r2), (c3, r3)
        errors = [w * functional.mse_loss(*p) for w, p in zip(LOSS_WEIGHTS, pairs, strict=True)]
        return torch.stack(errors).sum()
