"""How every command takes its options, and how it ends."""

import dataclasses
import functools
import inspect
import os
import sys
import warnings
from collections.abc import Callable
from copy import copy
from pathlib import Path
from typing import Any

from typer import Exit
from typer.core import TyperCommand, TyperOption

from hsijax import progress
from hsijax.cli.common.compilation import drop_if_damaged
from hsijax.cli.common.flags import flags_of, with_flags
from hsijax.errors import HsijaxError, HsijaxWarning, InputError, collected_warnings, wording
from hsijax.paths import remove_temporary_folders
from hsijax.progress import printable
from hsijax.storage.record import sparing

#: Scripts override these by appending them. They say how to run, and not what to read or to fit.
_OVERRIDDEN = (
    "output", "memory", "port", "seed", "trials", "batch", "steps", "checkpoint_every",
    "checkpoint_minutes",
)  # fmt: skip


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Of two values for an option that takes one, Typer would drop the first in silence."""
        lenient, single = copy(self), {}
        lenient.params = [copy(parameter) for parameter in self.params]
        for option in lenient.params:
            if isinstance(option, TyperOption) and not (option.multiple or option.is_flag):
                option.multiple, single[option.name] = True, option.opts[0]
        for name, values in lenient.make_parser(ctx).parse_args(args=list(args))[0].items():
            if name in single and len({*values}) > 1:
                said = printable(f"{single[name]} takes one value, but has {' and '.join(values)}.")
                if name not in _OVERRIDDEN:
                    ctx.fail(f"{said} Keep one.")
                print(f"Warning: {said} The last is used.", file=sys.stderr)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> None:
        """Run with progress shown, and end a foreseen failure in a message and a status."""
        with wording(functools.partial(with_flags, flags_of(ctx.parent.command))):
            try:
                with warnings.catch_warnings(), collected_warnings(), progress.shown():
                    warnings.simplefilter("always", HsijaxWarning)
                    warnings.showwarning = functools.partial(_show_warning, warnings.showwarning)
                    super().invoke(ctx)
            except HsijaxError as error:
                status = 2 if isinstance(error, InputError) else 1
                print(f"Error: {printable(str(error))}", file=sys.stderr)
                _end_other_hosts(printable(str(error)), status)
                raise Exit(status) from None
            except KeyboardInterrupt:
                print("Interrupted.", file=sys.stderr, flush=True)
                _end_other_hosts("it was interrupted.", 130)
                remove_temporary_folders()
                os._exit(130)  # a normal exit would wait for any compiled training loop to finish


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each dataclass parameter as its fields, so that commands can share options.

    The command gets the dataclass. No result replaces a file that any option names.
    """
    groups, flat = {}, list[inspect.Parameter]()
    for parameter in inspect.signature(command).parameters.values():
        if inspect.isclass(parameter.annotation) and dataclasses.is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation
            flat += inspect.signature(parameter.annotation).parameters.values()
        else:
            flat.append(parameter)

    @functools.wraps(command)
    def run(**options: Any) -> None:
        given = (value for name, value in options.items() if name != "output")
        values = [own for value in given for own in (value if isinstance(value, list) else [value])]
        inputs = [value for value in values if isinstance(value, Path)]
        if output := options.get("output"):
            from hsijax.io.inputs.cube_files import with_companions

            inputs = with_companions(inputs, Path(output))
        for name, group in groups.items():
            options[name] = group(*(options.pop(own.name) for own in dataclasses.fields(group)))
        with sparing(inputs):
            command(**options)

    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run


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
