"""Delimited text as spreadsheets save it: any separator, decimal commas, titles and empty rows."""

import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from unicodedata import normalize

import numpy as np

from hsijax.errors import InputError

_SEPARATORS = (",", ";", "\t", "|", " ")
_TITLE_LINES = 30

IsHeader = Callable[[list[str]], bool]
Records = list[tuple[int, list[str]]]  # the cells of each line, under its number


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    separator: str

    def column(self, place: int) -> list[str]:
        return [row[place] if place < len(row) else "" for row in self.rows]

    def numbers(
        self, *places: int, whole: bool = False, small: bool = False, gaps: bool = False
    ) -> np.ndarray:
        """``(rows, columns)``. The columns settle together whether a comma is a decimal mark.

        Numbers known to be ``whole``, or ``small`` (under a thousand), settle it too. With
        ``gaps``, a cell that is no number gives NaN.
        """
        if (plain := self._plain_numbers(places, whole)) is not None:
            return plain
        cells = [[_bare_number(cell) for cell in self.column(place)] for place in places]
        mark = self._decimal_mark([cell for column in cells for cell in column], whole, small)
        values = np.empty((len(self.rows), len(places)))
        for k, (place, column) in enumerate(zip(places, cells, strict=True)):
            for row, cell in enumerate(column):
                values[row, k] = _parse(cell, mark)
            bad = ~np.isfinite(values[:, k]) | (whole & (values[:, k] != values[:, k].round()))
            if bad.any() and not gaps:
                raise InputError(
                    f"{self.path}, line {self.lines[bad.argmax()]}: "
                    f"'{self.column(place)[bad.argmax()]}' under '{self.header[place]}' is not a "
                    f"{'whole ' * whole}number. Correct or remove that line."
                )
        return values

    def _plain_numbers(self, places: tuple[int, ...], whole: bool) -> np.ndarray | None:
        """Many times as fast, where no mark can be in doubt."""
        cells = [cell for place in places for cell in self.column(place)]
        doubtful = r"[^-0-9]" if whole or self.separator == ";" else r"[^-0-9.]"
        try:
            values = None if re.search(doubtful, "".join(cells)) else np.array(cells, float)
        except ValueError:
            return None
        if values is None or not np.isfinite(values).all():
            return None
        return values.reshape(len(places), -1).T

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


def plain(text: str) -> str:
    """A column's name without case, spaces or punctuation."""
    return "".join(filter(str.isalnum, normalize("NFKC", text).casefold()))


def is_blank(cell: str) -> bool:
    """Or one of the words that programs write for a missing value. ``Na`` may be sodium."""
    return bool(re.fullmatch(r"|NA|<NA>|(?i:nan|#?n/a|null)|-+", cell))


def refuse_workbook(path: Path) -> None:
    if path.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods"):
        raise InputError(f"{path} is a workbook, and this table must be text. Save it as CSV.")


def parse_table(path: Path, text: str, is_header: IsHeader) -> Table | None:
    """The table under the first line that ``is_header`` accepts, or ``None``."""
    lines = text.split("\n")
    for skipped, line in enumerate(lines[:_TITLE_LINES]):
        for separator in _SEPARATORS:
            header = _records(path, line.lstrip("#"), separator)
            if header and is_header(header[0][1]):
                records = _records(path, "\n".join(lines[skipped + 1 :]), separator)
                body = [(number + skipped + 1, cells) for number, cells in records]
                return _table(path, header[0][1], body, separator)
    return None


def table_of_cells(path: Path, rows: list[list[str]], is_header: IsHeader) -> Table | None:
    """The same from a sheet of a workbook."""
    records = list(enumerate(rows, start=1))
    for number, cells in records[:_TITLE_LINES]:
        if is_header(cells):
            return _table(path, cells, [r for r in records[number:] if any(r[1])], ",")
    return None


def _table(path: Path, header: list[str], records: Records, separator: str) -> Table:
    firsts = {cells[0] for _, cells in records if not cells[0].startswith("#")}
    body = [r for r in records if r[1] != header and not _is_comment(r[1], len(header), firsts)]
    for number, cells in body:
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {number}, has {len(cells)} values under {len(header)} columns. Put "
                "quotes around any value that holds the separator."
            )
    return Table(path, header, [cells for _, cells in body], [n for n, _ in body], separator)


def _is_comment(cells: list[str], width: int, firsts: set[str]) -> bool:
    """``#N/A`` and ``#00ff00`` are values. So is a name such as ``# 2``, in a whole row."""
    if not cells[0].startswith("#") or (cells[0][1:2] not in ("", " ", "#") and any(cells[1:])):
        return False
    if len(cells) != width or not re.search(r"\d", "".join(cells[1:])):
        return True
    numeric = sum(bool(re.fullmatch(r"[-+\d.,]+", first)) for first in islice(firsts, 100))
    return cells[0].lstrip("# ") in firsts or 2 * numeric > min(len(firsts), 100)


def _records(path: Path, text: str, separator: str) -> Records:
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
    """Also of degrees such as ``15.2° W``."""
    if pointed := re.fullmatch(r"(\d{1,3}[.,]\d+)[ °]*([NESW])", cell):
        return "-" * (pointed[2] in "SW") + pointed[1]
    return re.sub(r"[\s'\u2019°]", "", normalize("NFKC", cell)).replace("\u2212", "-")
