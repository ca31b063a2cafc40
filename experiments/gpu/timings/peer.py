"""PyTorch on the same device as JAX, set up to be as fast as it can."""

import traceback
from collections.abc import Callable, Generator, Mapping
from functools import partial
from typing import Any

import jax
import torch

from experiments.gpu.figures import Figure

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


def replayed(work: Callable[[], Any]) -> Callable[[], Any]:
    """On a GPU, as a CUDA graph, which launches all of its kernels by one call from Python."""
    if not ON_GPU:
        return work
    finished(None)
    with torch.cuda.stream(stream := torch.cuda.Stream()):  # autograd keeps to its first stream
        finished([work() for _ in range(3)])  # compiling and tuning cannot be recorded
    with torch.cuda.graph(graph := torch.cuda.CUDAGraph(), stream=stream):
        result = work()

    def replay(_: object) -> Any:
        graph.replay()
        return result

    return partial(replay, work)  # the graph reads the tensors of `work`, which must stay alive


def working(
    forms: Mapping[str, Callable[[], tuple[Callable[[], Any], Figure]]],
) -> Generator[Figure, None, dict[str, Callable[[], Any]]]:
    """Build each form, and yield the figure that compares its result with hsijax's.

    Returns the forms that run. One that does not fails the case, but the others are still timed.
    """
    built = {}
    for name, build in forms.items():
        try:
            built[name], figure = build()
        except Exception:
            traceback.print_exc()
            figure = Figure("it runs", 0, least=1)
        yield figure._replace(name=f"PyTorch, {name}: {figure.name}")
    return built
