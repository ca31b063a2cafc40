"""The library's messages name Python settings in backticks. A command shows its flags instead."""

import re
import shlex

from typer.core import TyperGroup, TyperOption

_NAMED_OTHERWISE = {
    "crs": "--labels-crs",
    "height": "--labels-height",
    "turn": "--labels-turn",
    "read_labels(variable)": "--labels-variable",
    "multi_label": "a multi-label recipe: --recipe ssae-ecc",
    "import": "--import FILE.py",
    "recipes": "--recipe",
    "process": "--process-id",
    "hsijax.training.join_hosts()": "--distributed",
}
_SETTING = re.compile(r"`(?P<name>[\w.(]+)(?:=(?P<value>[^`]+?))?(?P<end>\)?)`")


def flags_of(app: TyperGroup) -> dict[str, str]:
    """Each setting as a message names it, and its flag. An option has its setting's name."""
    parameters = (own for command in app.commands.values() for own in command.params)
    flags = {str(own.name): own.opts[0] for own in parameters if isinstance(own, TyperOption)}
    return flags | _NAMED_OTHERWISE


def with_flags(flags: dict[str, str], message: str) -> str:
    """Turns `memory` into --memory, `nodata=0` into --nodata 0, and so on.

    `overwrite=True` is --overwrite, `estimate=False` is --no-estimate, `unlabelled=["sea"]` is
    --unlabelled sea, and `settings={"patch": N}` is --set patch=N. Other text in backticks stays.
    """
    return _SETTING.sub(lambda setting: _as_flag(flags, setting), message)


def _as_flag(flags: dict[str, str], setting: re.Match[str]) -> str:
    flag, value = flags.get(setting["name"] + setting["end"]), setting["value"]
    if flag is None:
        return setting[0]
    if value in (None, "True", "..."):
        return flag
    if value == "False":
        return flag.replace("--", "--no-")
    if value.startswith("{"):
        value = re.sub(r"""["'{}]""", "", value).replace(": ", "=")
    word = value.strip("[]").strip("\"'").replace("np.nan", "nan")
    return f"{flag} {shlex.quote(word)}"
