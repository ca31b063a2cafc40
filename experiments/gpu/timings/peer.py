"""PyTorch on the same device as JAX, set up to be as fast as it can."""

from collections.abc import Callable
from typing import Any

import jax
import torch

ON_GPU = jax.default_backend() == "gpu"
DEVICE = torch.device("cuda" if ON_GPU else "cpu")
torch.backends.cudnn.benchmark = True


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """On a CPU it is only traced, since generating code takes minutes and shows nothing."""
    return torch.compile(function, backend="inductor" if ON_GPU else "eager")


def finished(result: Any) -> Any:
    if ON_GPU:
        torch.cuda.synchronize()
    return result
