"""A training step of ``DenseUNet`` on 8 chips of 64 x 64 x 32, in hsijax and in PyTorch."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
import torch
from torch import Tensor, nn
from torch.nn import functional

import hsijax
from hsijax.parallel.replicas import Replicas
from hsijax.training import Loop

SHAPE, WIDTHS, CLASSES, RATE = (8, 64, 64, 32), (32, 64), 6, 1e-3


class TorchDenseUNet(nn.Module):
    """With the weights of hsijax's ``params``. It has no mask for pixels without data."""

    def __init__(self, params: dict[str, Any]) -> None:
        super().__init__()

        def conv(*names: str, bias: bool = False) -> nn.Conv2d:
            kernel = np.concatenate([params[name]["kernel"] for name in names], axis=2)
            side, _, inputs, outputs = kernel.shape
            made = nn.Conv2d(inputs, outputs, side, padding=side // 2, bias=bias)
            made.weight.data = torch.tensor(kernel.transpose(3, 2, 0, 1))
            return made

        def block(*names: str) -> nn.Module:
            norm = nn.BatchNorm2d((made := conv(*names)).out_channels, eps=1e-3)
            return nn.Sequential(made, norm, nn.LeakyReLU(0.3, inplace=True))

        levels = 1 + sum(name.endswith("_below") for name in params)
        self.spectral = block("spectral") if "spectral" in params else nn.Identity()
        self.down = nn.ModuleList(block(f"e{k}") for k in range(1, levels + 1))
        self.up = nn.ModuleList(block(f"d{k}", f"d{k}_below") for k in range(levels - 1, 0, -1))
        self.head = conv("head", bias=True)
        self.head.bias = nn.Parameter(torch.tensor(np.array(params["head"]["bias"])))

    def forward(self, x: Tensor) -> Tensor:
        x, skips = self.spectral(x), []
        for down in self.down[:-1]:
            skips.append(down(x))
            x = functional.avg_pool2d(skips[-1], 2)
        x = self.down[-1](x)
        for up in self.up:
            x = up(torch.cat([skips.pop(), functional.interpolate(x, scale_factor=2)], dim=1))
        return self.head(x)


class Steps:
    """Each side takes so many steps of Adam on one batch, and gives the last loss."""

    def __init__(
        self, shape: tuple[int, ...] = SHAPE, widths: tuple[int, ...] = WIDTHS, spectral: int = 0
    ) -> None:
        rng, key = np.random.default_rng(0), jax.random.key(0)
        self.chips = rng.standard_normal(shape, np.float32)
        self.masks = np.minimum(self.chips[..., : CLASSES + 1].argmax(axis=-1), CLASSES) - 1
        network, replicas = hsijax.nn.DenseUNet(widths, CLASSES, spectral), Replicas(shape[0])
        self.variables = jax.jit(network.init)(key, self.chips[:1, :8, :8])
        loss = partial(hsijax.losses.segmentation, network=network)
        self.loop = loop = Loop(loss=loss, optimizer=optax.adam(RATE))
        self.step = replicas.program(loop.step, training=True)
        self.several = replicas.program(loop.steps, training=True)
        self.state = replicas.copies(loop.init(key, self.variables))
        self.batch = replicas.split((self.chips, self.masks.astype(np.int32)))

    def ours(self, steps: int) -> float:
        for _ in range(steps):
            self.state, figures = self.step(self.state, self.batch)
        return float(figures["loss"])

    def together(self, steps: int) -> float:
        """In one call, as the recipe takes them. Stacking the batch counts toward the time."""
        batches = tuple(jnp.broadcast_to(own, (steps, *own.shape)) for own in self.batch)
        self.state, losses = self.several(self.state, batches)
        return float(losses[-1])

    def theirs(self, device: torch.device, wrap: Callable[..., Any]) -> Callable[[], Tensor]:
        """One step. The chips have their channels last, which is PyTorch's faster layout."""
        network: Any = TorchDenseUNet(self.variables["params"])
        network = network.to(device, memory_format=torch.channels_last)
        on_gpu = device.type == "cuda"
        adam = torch.optim.Adam(network.parameters(), RATE, fused=True, capturable=on_gpu)
        chips, masks = (torch.tensor(own, device=device) for own in (self.chips, self.masks))
        chips = chips.permute(0, 3, 1, 2)
        loss = wrap(lambda: functional.cross_entropy(network(chips), masks, ignore_index=-1))

        def step() -> Tensor:
            adam.zero_grad()
            (value := loss()).backward()
            adam.step()
            return value.detach()

        return step
