from pathlib import Path
from typing import Annotated

from typer import Option

from hsijax.cli.common.options import positional, valued
from hsijax.cli.common.terminal import print_table, show
from hsijax.errors import InputError


def datasets(
    name: Annotated[str | None, positional("[NAME]", "A scene to show.")] = None,
    fetch: Annotated[bool, Option("--fetch", help="Download it, and check it.")] = False,
    source: Annotated[
        list[Path] | None,
        valued("PATH", "Take it from your own files, or their folder. Repeatable.", "--from"),
    ] = None,
) -> None:
    """List the benchmark scenes, show one, or fetch it."""
    from hsijax.datasets import CATALOGUE, downloads, entry_of

    if name is None:
        if fetch or source:
            raise InputError(f"Name the scene to fetch: {', '.join(CATALOGUE)}.")
        rows = [
            [e.name, e.sensor, " x ".join(map(str, e.shape)), downloads.status(e), len(e.classes)]
            for e in CATALOGUE.values()
        ]
        print_table([["name", "sensor", "size", "files", "classes"], *rows], left=4)
        return
    entry = entry_of(name)
    if source:
        downloads.adopt(entry, source)
    paths = list(map(downloads.fetch if fetch or source else downloads.place_of, entry.files))
    size = " x ".join(map(str, entry.shape))
    print(f"{entry.title}: {entry.sensor}, {size}. {entry.credit}\nBands: {entry.bands}\n")
    print_table([["id", "class"], *entry.classes.items()], left=2)
    show(f"\nFiles: {downloads.status(entry)}", *paths)
