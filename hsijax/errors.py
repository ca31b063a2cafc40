"""The errors and warnings that users see. A message names the file, the cause and the remedy.

It names a setting in backticks, as a Python caller writes it: "Raise `memory`", "give `nodata=0`".
"""

import difflib
import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import RLock

_heard: ContextVar[list[str] | None] = ContextVar("heard", default=None)
_quiet = ContextVar("quiet", default=False)
_filtering = RLock()
_wordings: list[Callable[[str], str]] = []  # no context variable, as it holds for every thread


def worded(message: str) -> str:
    """The message as its reader should see it. Errors and warnings pass through by themselves."""
    return _wordings[-1](message) if _wordings else message


@contextmanager
def wording(rewrite: Callable[[str], str]) -> Iterator[None]:
    """Rewrite every message inside, as the command line does to show its flags."""
    _wordings.append(rewrite)
    try:
        yield
    finally:
        _wordings.pop()


class HsijaxError(Exception):
    """A failure that is explained in full by its message."""

    def __str__(self) -> str:
        return worded(super().__str__())


class InputError(HsijaxError, ValueError):
    """A fault in a file, a recipe or an option. The command line exits with 2."""


class UnknownNameError(InputError):
    """A name that is none of the valid ones."""

    name = ""


class ElsewhereError(InputError):
    """Labels that are sound, but none of which are for this scene."""


class DivergedError(HsijaxError):
    """Training gave numbers that are not finite."""


class HsijaxWarning(UserWarning):
    """The work goes on, but the result deserves a second look."""


def warn(message: str) -> None:
    message = worded(message)
    if (heard := _heard.get()) is not None:
        if message in heard:
            return
        heard.append(message)
    if not _quiet.get():
        warnings.warn(message, HsijaxWarning, stacklevel=3)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The list of warnings for a report, each given once. Nested uses share the outer list."""
    heard = _heard.get()
    token = _heard.set(heard := [] if heard is None else heard)
    try:
        yield heard
    finally:
        _heard.reset(token)


@contextmanager
def own_warnings(*, quiet: bool = False) -> Iterator[list[str]]:
    """As ``collected_warnings``, for one of a run's parts. It starts with those of the run.

    If ``quiet``, they are only listed.
    """
    token, hush = _heard.set(heard := list(_heard.get() or ())), _quiet.set(quiet or _quiet.get())
    try:
        yield heard
    finally:
        _heard.reset(token)
        _quiet.reset(hush)


@contextmanager
def ignored(category: type[Warning] = Warning, message: str = "") -> Iterator[None]:
    """Ignore a library's warning. Python's filters are global, so threads take turns."""
    with _filtering, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category)
        yield


@contextmanager
def silenced(*names: str) -> Iterator[None]:
    """Mute the loggers of libraries that print a failure before they raise it."""
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


@contextmanager
def needing_packages(work: str, *, instead: str = "") -> Iterator[None]:
    """Explain an import inside that fails because its package is not installed."""
    try:
        yield
    except ModuleNotFoundError as error:
        package, other = str(error.name).partition(".")[0], instead and f", or {instead}"
        raise InputError(
            f"{work} needs the package {package}, which is not installed. Install it{other}."
        ) from error


@contextmanager
def refusing(errors: tuple[type[Exception], ...], failure: str, remedy: str) -> Iterator[None]:
    """Turn a library's ``errors`` inside into an ``InputError`` that quotes the cause."""
    try:
        yield
    except InputError:
        raise
    except errors as error:
        cause = str(error.__cause__ or error).partition(" [")[0]  # TensorStore adds a long trace
        raise InputError(f"{failure}: {cause.rstrip('.') or repr(error)}. {remedy}") from None


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few, and how many more there are."""
    names = list(map(str, items))
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def unknown(what: str, name: str, valid: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest valid one."""
    names = sorted(valid)
    nearest = difflib.get_close_matches(name, names, n=1, cutoff=0)
    hint = f" Did you mean '{nearest[0]}'? Valid: {', '.join(names)}." if names else ""
    error = UnknownNameError(f"Unknown {what} '{name}'.{hint}")
    error.name = name
    return error
