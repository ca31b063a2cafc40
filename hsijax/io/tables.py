"""Delimited text as spreadsheets save it: any separator, decimal commas, titles and empty rows."""

import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from unicodedata import normalize

import numpy as np

from hsijax.errors import InputError

_SEPARATORS = (",", ";", "\t", "|", " ")
_TITLE_LINES = 30


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    separator: str

    def column(self, place: int) -> list[str]:
        return [row[place] if place < len(row) else "" for row in self.rows]

    def numbers(self, *places: int, whole: bool = False, small: bool = False) -> np.ndarray:
        """``(rows, columns)``. The columns settle together whether a comma is a decimal mark.

        Numbers known to be ``whole``, or ``small`` (under a thousand), settle it too.
        """
        cells = [[_bare_number(cell) for cell in self.column(place)] for place in places]
        mark = self._decimal_mark([cell for column in cells for cell in column], whole, small)
        values = np.empty((len(self.rows), len(places)))
        for k, (place, column) in enumerate(zip(places, cells, strict=True)):
            for row, cell in enumerate(column):
                values[row, k] = _parse(cell, mark)
            bad = ~np.isfinite(values[:, k]) | (whole & (values[:, k] != values[:, k].round()))
            if bad.any():
                raise InputError(
                    f"{self.path}, line {self.lines[bad.argmax()]}: "
                    f"'{self.column(place)[bad.argmax()]}' under '{self.header[place]}' is not a "
                    f"{'whole ' * whole}number. Correct or remove that line."
                )
        return values

    def _decimal_mark(self, cells: list[str], whole: bool, small: bool) -> str:
        marked = [cell for cell in cells if "," in cell or "." in cell]
        for cell in marked:
            readable = [mark for mark in ".," if not np.isnan(_parse(cell, mark))]
            if len(readable) == 1:
                return readable[0]
        if not marked:
            return "."
        # Every marked number now looks like 1,234 or 1.234.
        seen, other = (",", ".") if "," in marked[0] else (".", ",")
        if whole and not all(cell.endswith("000") for cell in marked):
            return other
        if small or (seen == "." and self.separator != ";"):
            return seen
        raise InputError(
            f"In {self.path}, the '{seen}' of '{marked[0]}' could mark decimals or thousands. Save "
            "it with commas between the columns, decimal points, and no thousands separators."
        )


def parse_table(path: Path, text: str, is_header: Callable[[list[str]], bool]) -> Table | None:
    """The table under the first line that ``is_header`` accepts, or ``None``."""
    lines = text.split("\n")
    for skipped, line in enumerate(lines[:_TITLE_LINES]):
        for separator in _SEPARATORS:
            header = _records(path, line.lstrip("#"), separator)
            if header and is_header(header[0][1]):
                records = _records(path, "\n".join(lines[skipped + 1 :]), separator)
                names = header[0][1]
                data = (
                    (n, cells) for n, cells in records if cells != names and not _is_comment(cells)
                )
                body = [(n + skipped + 1, cells) for n, cells in data]
                for number, cells in body:
                    if any(cells[len(names) :]):
                        raise InputError(
                            f"{path}, line {number}, has {len(cells)} values under {len(names)} "
                            "columns. Put quotes around any value that holds the separator."
                        )
                return Table(
                    path, names, [cells for _, cells in body], [n for n, _ in body], separator
                )
    return None


def _is_comment(cells: list[str]) -> bool:
    """A spreadsheet's ``#N/A`` and a colour's ``#00ff00`` are values."""
    return cells[0].startswith("#") and (cells[0][1:2] in ("", " ", "#") or len(cells) == 1)


def _records(path: Path, text: str, separator: str) -> list[tuple[int, list[str]]]:
    if separator == " ":
        text = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        records = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}. Save it as CSV.") from None
    return [(number, cells) for number, cells in records if any(cells)]


def _parse(cell: str, mark: str) -> float:
    """NaN unless ``cell`` is a number with that decimal mark. The other may part thousands."""
    point, group = re.escape(mark), "," if mark == "." else r"\."
    form = rf"[-+]?(?=.*\d)(\d*|[1-9]\d{{0,2}}({group}\d{{3}})+)({point}\d*)?([eE][-+]?\d+)?"
    try:
        digits = re.sub(group, "", cell).replace(mark, ".")
        return float(digits) if re.fullmatch(form, cell) else np.nan
    except ValueError:
        return np.nan


def _bare_number(cell: str) -> str:
    return re.sub(r"[\s'\u2019°]", "", normalize("NFKC", cell)).replace("\u2212", "-")
