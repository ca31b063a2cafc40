"""What every command shares: messages, warnings and exit codes."""

import functools
import os
import shlex
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence

import typer

from hsijax import progress
from hsijax.cli.common.compilation import cache_compilations, drop_if_damaged
from hsijax.cli.common.flags import with_flags
from hsijax.errors import HsijaxError, HsijaxWarning, InputError, collected_warnings, wording
from hsijax.paths import remove_temporary_folders
from hsijax.progress import printable


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Run a command with progress shown, and end a foreseen failure in a message and a status."""

    @functools.wraps(command)
    @wording(with_flags)
    def run(*arguments: object, **options: object) -> None:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            with warnings.catch_warnings(), collected_warnings(), progress.shown():
                warnings.simplefilter("always", HsijaxWarning)
                warnings.showwarning = functools.partial(_show_warning, warnings.showwarning)
                command(*arguments, **options)
        except HsijaxError as error:
            status = 2 if isinstance(error, InputError) else 1
            print(f"Error: {printable(str(error))}", file=sys.stderr)
            _end_other_hosts(printable(str(error)), status)
            raise typer.Exit(status) from None
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr, flush=True)
            _end_other_hosts("it was interrupted.", 130)
            remove_temporary_folders()
            os._exit(130)  # a normal exit would wait for any compiled training loop to finish

    return run


def ignore_closed_loop(unraisable: "sys.UnraisableHookArgs") -> None:
    """After a failed or interrupted write, Orbax's other writes report to a loop that has gone."""
    if "Event loop is closed" not in str(unraisable.exc_value):
        sys.__unraisablehook__(unraisable)


def print_table(rows: Sequence[Sequence[object]], *, left: int = 1) -> None:
    """Print aligned columns: the first ``left`` to the left, and the others to the right."""
    cells = [[printable(str(cell)).replace("\n", " ") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (c.ljust(widths[k]) if k < left else c.rjust(widths[k]) for k, c in enumerate(row))
        print("  ".join(padded).rstrip())


def command_line() -> str:
    return shlex.join(["hsijax", *sys.argv[1:]])


def start_devices() -> None:
    """What a command does before it computes, and after it has joined any other hosts."""
    from hsijax.parallel.devices import described, require_devices
    from hsijax.parallel.hosts import require_joined

    require_devices()
    require_joined()
    cache_compilations()
    progress.say(f"Running on {described()}")


def _end_other_hosts(message: str, status: int) -> None:
    if hosts := sys.modules.get("hsijax.parallel.hosts"):  # or none was joined, and JAX is spared
        hosts.fail(message, status)


def _show_warning(
    others: Callable[..., None], message: object, category: type, *rest: object
) -> None:
    if issubclass(category, HsijaxWarning):
        progress.say(f"Warning: {message}")
    elif not drop_if_damaged(str(message)):
        others(message, category, *rest)
