"""Let a command take a dataclass of options as one parameter, so that commands can share them."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hsijax.storage.record import sparing


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each dataclass parameter as its fields, and hand the command the dataclass.

    No result replaces a file that any option names.
    """
    groups: dict[str, tuple[type, list[str]]] = {}
    flat: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        if inspect.isclass(parameter.annotation) and dataclasses.is_dataclass(parameter.annotation):
            members = inspect.signature(parameter.annotation).parameters
            groups[parameter.name] = parameter.annotation, list(members)
            flat += members.values()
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
        for name, (group, members) in groups.items():
            options[name] = group(**{member: options.pop(member) for member in members})
        with sparing(inputs):
            command(**options)

    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run
