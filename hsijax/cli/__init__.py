"""The command line: one file a command. Each imports the library only when it runs."""

import gc
import io
import signal
import sys
from typing import Annotated

import typer

from hsijax import __version__
from hsijax.cli import (
    classify,
    datasets,
    demo,
    evaluate,
    info,
    label,
    predict,
    pretrain,
    recipes,
    sample,
    sweep,
)
from hsijax.cli.common.command import Command, with_groups
from hsijax.cli.common.compilation import hasten_cpu_compiler
from hsijax.parallel.memory import allocate_as_needed

app = typer.Typer(
    help="Turn a hyperspectral image and a few labelled pixels into a class map.",
    epilog="Start with: hsijax demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_MAPPING = demo.demo, label.label, classify.classify, predict.predict
_CHECKING = sample.sample, evaluate.evaluate
_OTHERS = sweep.sweep, pretrain.pretrain, info.info, recipes.recipes, datasets.datasets
for command in _MAPPING + _CHECKING + _OTHERS:
    app.command(cls=Command)(with_groups(command))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"hsijax {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Holds the options that come before any command."""


def _ignore_closed_loop(unraisable: "sys.UnraisableHookArgs") -> None:
    """After a failed or interrupted write, Orbax's other writes report to a loop that has gone."""
    if "Event loop is closed" not in str(unraisable.exc_value):
        sys.__unraisablehook__(unraisable)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the locale lacks must not end a run
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.unraisablehook = _ignore_closed_loop
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    hasten_cpu_compiler()
    allocate_as_needed()
    # Importing and tracing make millions of objects that all stay, which the collector would
    # otherwise walk again and again, and once more at exit.
    gc.set_threshold(50_000, 20, 20)
    try:
        app(prog_name="hsijax")
    finally:
        gc.freeze()


# CPython keeps its frames in blocks of 16 kB, and maps and unmaps one at each call that crosses a
# block's end. At an unlucky depth, importing JAX does that 50,000 times, which takes a second. A
# frame this large gets a block of 256 kB, whose free half holds all the frames above it.
main.__code__ = main.__code__.replace(co_stacksize=2**14)
