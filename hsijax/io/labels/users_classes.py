"""Read the table that a user gives as ``classes``."""

import re
from collections.abc import Mapping
from pathlib import Path

from PIL import ImageColor

from hsijax.errors import InputError, refusing
from hsijax.io.files.tables import is_blank, parse_table, plain, refuse_workbook
from hsijax.io.labels.class_lists import COLUMNS, listed_class, read_list
from hsijax.scene.class_table import ClassTable, Row
from hsijax.scene.classes import class_number, is_colour, tidy
from hsijax.storage.text import read_text

GivenClasses = str | Path | Mapping[int | str, str] | ClassTable | None
#: Of two columns of names, the lower rank has the labels' names, and the higher the map's.
_RANKS = (
    dict.fromkeys(("label", "from", "old", "oldname", "source", "spectrum", "spectranames"), 0)
    | dict.fromkeys(("name", "classname", "class"), 1)
    | dict.fromkeys(("to", "new", "newname", "into", "merge", "mergeinto", "target", "group"), 2)
)


def read_classes(given: GivenClasses, encoding: str | None = None) -> ClassTable:
    """From a file, or from new names by id, by ``#rrggbb`` or by name."""
    if given is None or isinstance(given, ClassTable):
        return given or ClassTable()
    if isinstance(given, Mapping):
        return ClassTable("`classes`", [_of_pair(tidy(k), name) for k, name in given.items()])
    refuse_workbook(path := Path(given))
    rows = _from_table(path, encoding) if path.suffix.lower() != ".qml" else []
    if not (rows := rows or [Row("", *own) for own in read_list(path, encoding)]):
        raise InputError(
            f"{given} names no class. Give it the columns id (or colour) and name. To rename or "
            "merge classes that have names, give it the columns label and name."
        )
    return ClassTable(str(given), rows)


def _of_pair(key: str, name: str) -> Row:
    if is_colour(key) or class_number(key) is not None:
        return Row("", *listed_class("`classes`", key, name, key))
    return Row(key, None, tidy(name), None)


def _from_table(path: Path, encoding: str | None) -> list[Row]:
    def places(header: list[str]) -> tuple[list[int], list[int], list[int]]:
        titles = [*map(plain, header)]
        number, _, *colour = ([titles.index(t) for t in own if t in titles][:1] for own in COLUMNS)
        named = sorted((_RANKS[title], k) for k, title in enumerate(titles) if title in _RANKS)
        if "newid" in titles:  # then the other id is what the labels have
            named, number = [*((0, k) for k in number), *named], [titles.index("newid")]
        return [k for _, k in named], number, [k for own in colour for k in own]

    def is_header(cells: list[str]) -> bool:
        names, number, colour = places(cells)
        holds_labels = {"row", "x", "lon", "longitude"} & {*map(plain, cells)}
        return len(names) + len(number) + bool(colour) > 1 and not holds_labels

    if not (table := parse_table(path, read_text(path, encoding=encoding).text, is_header)):
        return []
    names, number, colour = places(table.header)
    columns = names[:1] * (len(names) > 1), number, names[-1:], colour
    rows = []
    for cells in table.rows:
        filled = {k: cell for k, cell in enumerate(cells) if not is_blank(cell)}
        label, code, name, shade = (" ".join(filled.get(k, "") for k in own) for own in columns)
        if not label and name.isdecimal() and "newid" in map(plain, table.header):
            label, name, code = name, code, ""
        row = Row(tidy(label), *listed_class(str(path), code, name, _as_numbers(path, shade)))
        rows.append(row._replace(name="" if row.name == str(row.id) and not label else row.name))
    rows = [_resolved(row, rows) for row in rows]
    # Merged into a number, a class joins the one that has that number already.
    joined = {row.id for row in rows if row.name == f"class {row.id}"} - {r.number for r in rows}
    rows += [Row("", k, f"class {k}", None) for k in sorted(filter(None, joined))]
    return [row for row in rows if row.name or (row.id is not None and row.colour)]


def _as_numbers(path: Path, colour: str) -> str:
    """Also from a name such as ``gold``, and from hexadecimal digits without their ``#``."""
    if not (colour := colour.strip()) or re.search(r"\d[\s,;]+\d", colour):
        return colour
    with refusing((ValueError,), f"{path} has a colour that is not known", "Give it as #rrggbb."):
        bare = re.fullmatch(r"[0-9a-fA-F]{3}|[0-9a-fA-F]{6}", colour)
        return str(ImageColor.getrgb(f"#{colour}" if bare else colour.replace(" ", ""))[:3])


def _resolved(row: Row, rows: list[Row]) -> Row:
    """Beside a label, a blank name keeps the label's, and a number is the id of a class."""
    if not row.label:
        return row
    name = row.name or row.label
    if (number := class_number(name)) is None:
        return row._replace(name=name)
    titles = (own.name or own.label for own in rows if own.number == number)
    title = next((own for own in titles if own and class_number(own) is None), f"class {number}")
    return row._replace(label=row.label if row.id is None else str(row.id), id=number, name=title)
