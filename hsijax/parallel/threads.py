"""Independent pieces of work, each on a core of its own."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from contextvars import copy_context
from functools import cache
from threading import current_thread
from typing import Generic, NamedTuple, TypeVar

import jax
from threadpoolctl import ThreadpoolController

from hsijax.cores import core_count
from hsijax.ops.platforms import accelerated

Output = TypeVar("Output")
_NAME = "hsijax-worker"


def side_by_side(works: Sequence[Callable[[], Output]], threads: int | None = None) -> list[Output]:
    """Each work's result, in order. An error or an interrupt cancels those not yet begun."""
    threads = threads or thread_count()
    if len(works) < 2 or threads < 2:
        return [work() for work in works]
    pool = ThreadPoolExecutor(threads, _NAME)
    with one_blas_thread():
        try:
            # In the caller's context, so that their warnings reach its report.
            futures = [pool.submit(copy_context().run, work) for work in works]
            return [future.result() for future in futures]
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


class Rest(NamedTuple, Generic[Output]):
    """The second half of a piece of work."""

    work: Callable[[], Output]
    small: bool = False  # it holds little memory, and is soon done


def overlapped(works: Sequence[Callable[[], Rest[Output]]]) -> list[Output]:
    """The results of each work's rest. A small rest runs in a thread, beside the next work."""
    done = list[Output]()
    last: Future[Output] | None = None
    with ThreadPoolExecutor(1, _NAME) as pool, one_blas_thread():
        for work in works:
            rest = work()
            done += [last.result()] if last else []
            last = pool.submit(copy_context().run, rest.work) if rest.small else None
            done += [] if last else [rest.work()]
            del rest  # before the next work fills the memory
        return done + ([last.result()] if last else [])


def one_blas_thread() -> AbstractContextManager[object]:
    """BLAS's own threads spin after each product, on the cores that other work needs."""
    nested = current_thread().name.startswith(_NAME)
    return nullcontext() if nested else _libraries().limit(limits=1, user_api="blas")


def thread_count() -> int:
    """For compiled work: one a core on a single CPU device, which no small program can fill."""
    return 1 if accelerated() or jax.local_device_count() > 1 else core_count()


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (JAX's LAPACK, which must be loaded to be found)

    return ThreadpoolController()
