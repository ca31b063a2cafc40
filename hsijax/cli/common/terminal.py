"""What commands print."""

import shlex
import sys
from collections.abc import Sequence

from hsijax.progress import printable


def show(*lines: object) -> None:
    """Print lines that may hold users' text."""
    print(printable("\n".join(map(str, lines))), flush=True)


def print_table(rows: Sequence[Sequence[object]], *, left: int = 1) -> None:
    """Print aligned columns: the first ``left`` to the left, and the others to the right."""
    cells = [[printable(str(cell)).replace("\n", " ") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (c.ljust(widths[k]) if k < left else c.rjust(widths[k]) for k, c in enumerate(row))
        print("  ".join(padded).rstrip())


def command_line() -> str:
    return shlex.join(["hsijax", *sys.argv[1:]])
