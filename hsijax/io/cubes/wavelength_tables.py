"""The user's own table of band centres and, if it has them, widths."""

import re
from pathlib import Path

import numpy as np

from hsijax.errors import InputError
from hsijax.io.files.tables import Table, parse_table, plain
from hsijax.io.products.product_reader import stated_wavelengths
from hsijax.io.rasters.envi_header import read_header
from hsijax.storage.text import read_text

_CENTRE = re.compile(r"wave|cent|^wl|^wvl|lambda|^nm$|^um$")
_WIDTH = re.compile(r"fwhm|width")
_BLANK = ("", "na", "nan", "null", "none")


def read_wavelengths(
    path: Path, encoding: str | None = None
) -> tuple[np.ndarray, np.ndarray | None]:
    """From a header, a product's metadata, a table, or bare ``[band] centre [width]``."""
    if path.suffix.lower() == ".hdr":
        header = read_header(path, encoding)
        if (centres := header.numbers("wavelength")) is None:
            raise InputError(f"{path} lists no wavelengths. Give a table with one line a band.")
        return centres, header.numbers("fwhm")
    if (stated := stated_wavelengths(path, encoding)) is not None:
        return stated
    text = read_text(path, encoding=encoding).text
    table = parse_table(path, text, _is_header)
    if table is None:
        return _bare(path, text)
    centre, width = _columns(table.header)
    # If any band lacks its width, all take theirs from the spacing.
    width = [k for k in width if not any(plain(cell) in _BLANK for cell in table.column(k))]
    values = table.numbers(*centre[:1], *width[:1], small=True)  # 1,234 um is 1234 nm
    return values[:, 0], values[:, 1] if width else None


def _columns(header: list[str]) -> tuple[list[int], list[int]]:
    width = [k for k, name in enumerate(header) if _WIDTH.search(plain(name))]
    centre = [k for k, name in enumerate(header) if _CENTRE.search(plain(name)) and k not in width]
    return centre, width


def _is_header(cells: list[str]) -> bool:
    """Short names only, so that a title, or a whole line not yet split, is not taken for one."""
    centre, width = _columns(cells)
    if not centre or any(re.search(r"[,;\t|]", cell) for cell in cells):
        return False
    return bool(width) or len(cells[centre[0]].split()) <= 3


def _bare(path: Path, text: str) -> tuple[np.ndarray, np.ndarray | None]:
    lines = [line for line in map(str.strip, text.split("\n")) if re.match(r'"?[\d.]', line)]
    pointed = all("." in line for line in lines)
    by_comma = pointed or len(lines) == 1 or not any("," in line for line in lines)
    by_comma |= all(line.startswith(f"{k},") for k, line in enumerate(lines, start=1))
    rows = [re.findall(r'[^\s;|",]+' if by_comma else r'[^\s;|"]+', line) for line in lines]
    rows = [[cell] for cell in rows[0]] if len(rows) == 1 else rows
    if not rows or len({len(row) for row in rows}) > 1 or (not by_comma and len(rows[0]) == 1):
        raise InputError(
            f"The columns of {path} are unclear. Start it with the line 'wavelength' or "
            "'wavelength,fwhm', and give one line a band."
        )
    count = min(len(rows[0]), 3)
    header = [f"column {k + 1}" for k in range(count)]
    table = Table(path, header, rows, list(range(1, len(rows) + 1)), ",")
    values = table.numbers(*range(count), small=True)
    numbered = count > 1 and values[0, 0] < 100 and (values[:, 0] % 1 == 0).all()
    centres, *rest = values.T[int(numbered) :]
    return centres, rest[0] if rest else None
