"""Progress bars on standard error, the seconds that each step took, and stopping midway."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

Value = TypeVar("Value")

# Any stage may report or be stopped, so as arguments these would run through every signature.
_display: ContextVar["Progress | None"] = ContextVar("display", default=None)
_unwanted: ContextVar[Callable[[], bool]] = ContextVar("unwanted", default=lambda: False)


class Stopped(BaseException):
    """The work is no longer wanted. Like an interrupt, this is no error for a stage to catch."""


def stopped_when(unwanted: Callable[[], bool]) -> AbstractContextManager[None]:
    """The work inside asks before each compiled program, and ends in ``Stopped``."""
    return _set_to(_unwanted, unwanted)


def stop_if_unwanted() -> None:
    if _unwanted.get()():
        raise Stopped


@contextmanager
def shown(enabled: bool = True) -> Iterator[None]:
    """Show the tasks that run inside. The library is silent otherwise."""
    if not enabled or _display.get() is not None:
        yield
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    display = progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    with display, _set_to(_display, display):
        yield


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


def hushed() -> AbstractContextManager[None]:
    """Hide the tasks and timings of work that an outer bar already stands for."""
    return _set_to(_display, None)


def say(line: str) -> None:
    """Print a line above the bars, if they are shown."""
    if (display := _display.get()) is not None:
        display.console.out(printable(line), highlight=False)


def printable(text: str) -> str:
    """Users' text with its control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


@contextmanager
def timed(step: str, seconds: dict[str, float]) -> Iterator[None]:
    """Add the time spent inside to ``seconds[step]``."""
    start = time.perf_counter()
    yield
    spent = time.perf_counter() - start
    seconds[step] = seconds.get(step, 0.0) + spent
    if spent >= 0.05:
        say(f"{step}: {spent:.1f} s")


@contextmanager
def _set_to(variable: ContextVar[Value], value: Value) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
