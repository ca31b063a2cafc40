"""The default SS-MLP in PyTorch, as the peer of the sweep benchmark."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from hsijax import Labels


class Layer(nn.Module):
    def __init__(self, inputs: int, outputs: int, activate: bool = True) -> None:
        super().__init__()
        self.dense, self.norm = nn.Linear(inputs, outputs, bias=False), nn.BatchNorm1d(outputs)
        nn.init.xavier_uniform_(self.dense.weight)
        self.log_ab = nn.Parameter(torch.zeros(2)) if activate else None

    def forward(self, x: Tensor) -> Tensor:
        x = self.norm(self.dense(x))
        if self.log_ab is None:
            return x
        a, b = self.log_ab.exp()
        return a * nn.functional.elu(x / b)


def probabilities(
    cube: np.ndarray, train: Labels, validation: Labels, epochs: int, device: Any = "cpu"
) -> np.ndarray:
    """Train for as many epochs as hsijax did, and keep the best. ``cube`` is standardised."""
    tensor, widths = partial(torch.as_tensor, device=device), (cube.shape[-1], 128, 64)
    pixels = tensor(cube.reshape(-1, cube.shape[-1]))
    (x, y), (held, answers) = (
        (pixels[tensor(p.flat)], tensor(p.ids - 1).long()) for p in (train, validation)
    )
    repeated = torch.arange(-(-len(x) // 32) * 32, device=device) % len(x)
    encoder = nn.Sequential(*(Layer(a, b) for a, b in pairwise(widths)))
    decoder = nn.ModuleList(Layer(b, a, depth > 0) for depth, (a, b) in enumerate(pairwise(widths)))
    head = nn.Linear(widths[-1], len(train.classes))
    network, classifier = nn.ModuleList([encoder, decoder, head]), nn.Sequential(encoder, head)
    network.to(device)
    groups = [
        {
            "params": [p for p in network.parameters() if (p.ndim > 1) == decays],
            "weight_decay": 0.01 * decays,
        }
        for decays in (True, False)
    ]
    optimizer = torch.optim.NAdam(groups, lr=2e-3, foreach=True)
    plateau = torch.optim.lr_scheduler.ReduceLROnPlateau(optimizer, patience=24)
    least, best = float("inf"), {}
    for _ in range(epochs):
        network.train()
        for batch in torch.randperm(len(x), device=device)[repeated].split(32):
            unlabelled = pixels[torch.randint(len(pixels), (32,), device=device)]
            codes = [torch.cat([x[batch], unlabelled])]
            for layer in encoder:
                codes.append(layer(codes[-1]))
            loss, output = nn.functional.cross_entropy(head(codes[-1][:32]), y[batch]), codes[-1]
            for layer, code in reversed(list(zip(decoder, codes, strict=False))):
                output = layer(output)
                loss, output = loss + nn.functional.mse_loss(output, code), output + code
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
        with torch.no_grad():
            logits = classifier.eval()(held)
            loss = nn.functional.cross_entropy(logits, answers)  # it breaks ties, as in hsijax
            errors = float((logits.argmax(dim=1) != answers).sum() + loss / (1 + loss))
        plateau.step(errors)
        if errors < least:
            least, best = (
                errors,
                {name: value.clone() for name, value in classifier.state_dict().items()},
            )
    classifier.load_state_dict(best)
    with torch.no_grad():
        return classifier(pixels).softmax(dim=1).cpu().numpy().reshape(*cube.shape[:2], -1)
