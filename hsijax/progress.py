"""Progress bars on standard error, the seconds that each step took, and stopping midway."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress

_display: ContextVar["Progress | None"] = ContextVar("display", default=None)
_unwanted: ContextVar[Callable[[], bool]] = ContextVar("unwanted", default=lambda: False)


class Stopped(BaseException):
    """The work is no longer wanted. Like an interrupt, this is no error for a stage to catch."""


@contextmanager
def stopped_when(unwanted: Callable[[], bool]) -> Iterator[None]:
    """The work inside asks before each compiled program, and ends in ``Stopped``."""
    token = _unwanted.set(unwanted)
    try:
        yield
    finally:
        _unwanted.reset(token)


def stop_if_unwanted() -> None:
    if _unwanted.get()():
        raise Stopped


@contextmanager
def shown(enabled: bool = True, console: "Console | None" = None) -> Iterator[None]:
    """Show the tasks that run inside. The library is silent otherwise."""
    if not enabled or _display.get() is not None:
        yield
        return
    from rich import progress
    from rich.console import Console

    console = console or Console(stderr=True)
    with progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as display:
        token = _display.set(display)
        try:
            yield
        finally:
            _display.reset(token)


@contextmanager
def task(description: str, total: int) -> Iterator[Callable[[int], None]]:
    """A bar of ``total`` steps. Yields the function that advances it, from any thread."""
    display = _display.get()
    if display is None:
        yield lambda steps: None
        return
    bar = display.add_task(description, total=total)
    try:
        yield lambda steps: display.advance(bar, steps)
    finally:
        display.remove_task(bar)


@contextmanager
def hushed() -> Iterator[None]:
    """Hide the tasks and timings of work that an outer bar already stands for."""
    token = _display.set(None)
    try:
        yield
    finally:
        _display.reset(token)


def say(line: str) -> None:
    """Print a line above the bars, if they are shown."""
    if (display := _display.get()) is not None:
        display.console.print(line, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def timed(step: str, seconds: dict[str, float]) -> Iterator[None]:
    """Add the time spent inside to ``seconds[step]``."""
    start = time.perf_counter()
    yield
    spent = time.perf_counter() - start
    seconds[step] = seconds.get(step, 0.0) + spent
    if spent >= 0.05:
        say(f"{step}: {spent:.1f} s")
