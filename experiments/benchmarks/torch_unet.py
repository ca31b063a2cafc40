"""The U-Net of CEU-Net on single pixels in PyTorch: as published, or as dense layers."""

import time

import numpy as np
import torch
from torch import Tensor, nn


class TorchUNet(nn.Module):
    def __init__(self, inputs: int, classes: int, dense: bool) -> None:
        super().__init__()

        def layer(a: int, b: int, bias: bool = False) -> nn.Module:
            made = nn.Linear(a, b, bias) if dense else nn.Conv2d(a, b, 3, padding=1, bias=bias)
            limit = (6 / (9 * (a + b))) ** 0.5  # Glorot's, for 3 x 3
            nn.init.uniform_(made.weight, -limit, limit)
            return made

        def block(a: int, b: int) -> nn.Module:
            norm = (nn.BatchNorm1d if dense else nn.BatchNorm2d)(b, eps=1e-3)
            return nn.Sequential(layer(a, b), norm, nn.LeakyReLU(0.3, True), nn.Dropout(0.2))

        sizes = (inputs, 64), (64, 128), (128, 256), (256, 256), (384, 128)
        self.e1, self.e2, self.e3, self.d2, self.d1 = (block(*size) for size in sizes)
        self.head, self.dense = layer(192, classes, bias=True), dense

    def forward(self, x: Tensor) -> Tensor:
        e2 = self.e2(e1 := self.e1(x if self.dense else x[..., None, None]))
        d2 = torch.cat([self.d2(self.e3(e2)), e2], 1)
        return self.head(torch.cat([self.d1(d2), e1], 1)).flatten(1)


def train(x: np.ndarray, y: np.ndarray, epochs: int, dense: bool) -> tuple[float, TorchUNet]:
    """The seconds taken, and the network."""
    inputs, classes = torch.tensor(x), torch.tensor(y).long()
    network = TorchUNet(x.shape[1], int(y.max()) + 1, dense)
    adam = torch.optim.Adam(network.parameters(), 1e-4, fused=True)
    schedule = torch.optim.lr_scheduler.LambdaLR(adam, lambda step: 1 / (1 + 1e-4 * step))
    start = time.perf_counter()
    for _ in range(epochs):
        for index in torch.randperm(len(x)).tensor_split(-(-len(x) // 256)):
            adam.zero_grad()
            nn.functional.cross_entropy(network(inputs[index]), classes[index]).backward()
            adam.step()
            schedule.step()
    return time.perf_counter() - start, network.eval()
