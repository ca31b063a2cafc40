"""A text table of spectra: a row for each under the wavelengths, or a column beside them."""

import re
from pathlib import Path

import numpy as np

from hsijax.errors import InputError
from hsijax.io.files.tables import Table, is_blank, parse_table, plain, refuse_workbook
from hsijax.io.labels.class_ids import class_field
from hsijax.io.labels.formats import tables
from hsijax.io.labels.formats.layer_reader import MAX_TEXT_BYTES
from hsijax.io.labels.options import LabelOptions
from hsijax.scene import Scene
from hsijax.scene.wavelengths import with_wavelengths
from hsijax.storage.text import read_text, start_of_text

_CENTRES = re.compile(
    r"(wave(length|number)s?|wellenl\w+?nge|wv?l|lambda|cent(re|er))?(in)?"
    r"(nm|[uμ]m|(nano|micro)(met(er|re)s?|ns?)|cm1)?"
)
_BAND_NUMBERS = re.compile(r"(band|channel)s?(number|no|index)?")
_WIDTHS = re.compile(r"(fwhm|(band)?width)(nm|[uμ]m)?")
_BAND = re.compile(
    r"(?i)(?:x|r|b|band|wv?l|wavelength|nm)?[\s_]*(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)[\s_]*(?:nm|[uµμ]m)?"
)
_TITLES = {"", "class", "classname", "name", "label", "material", "spectrum", "sample", "id"}


def holds_spectra(path: Path, encoding: str | None) -> bool:
    """A table that also has places holds labels."""
    if path.suffix.lower() not in (".csv", ".tsv", ".txt"):
        return False
    places = tables.is_header(LabelOptions())
    start = start_of_text(path).replace("\r", "\n")
    if parse_table(path, start, places) or ";ROI" in start.replace(" ", ""):
        return False
    text = read_text(path, limit=MAX_TEXT_BYTES, encoding=encoding).text  # a header may be long
    return not parse_table(path, text, places) and bool(parse_table(path, text, _is_header))


def read_spectra(path: Path, options: LabelOptions) -> tuple[Scene, list[str]]:
    """As an image of one column, and the name or the class of each spectrum."""
    refuse_workbook(path)
    text, notes = read_text(path, limit=MAX_TEXT_BYTES, encoding=options.encoding)
    if not (table := parse_table(path, text, _is_header)) or not table.rows:
        raise InputError(
            f"{path} is no spectral library. Give ENVI's .sli, or a table that starts like "
            "'class,400,410,420' or like 'wavelength,grass,soil'."
        )
    image, names = _of_columns(table) if _has_band_rows(table.header) else _of_rows(table, options)
    return image.noting(*notes), names


def _is_header(cells: list[str]) -> bool:
    if len(cells) < 3 or any(re.search(r"[;\t|]", cell) for cell in cells):
        return False
    return _has_band_rows(cells) or 3 <= len(_band_columns(cells)) < len(cells)


def _has_band_rows(header: list[str]) -> bool:
    return bool(_centres(header) or _titled(_BAND_NUMBERS, header[:1]))


def _centres(header: list[str]) -> list[int]:
    """The column of wavelengths. As its index, pandas may leave it unnamed."""
    unnamed = not header[0] and all(header[1:]) and 2 * len(_band_columns(header)) < len(header)
    return _titled(_CENTRES, header)[:1] or [0] * unnamed


def _titled(pattern: re.Pattern[str], header: list[str]) -> list[int]:
    return [k for k, title in enumerate(map(plain, header)) if title and pattern.fullmatch(title)]


def _band_columns(header: list[str]) -> dict[int, float]:
    found = {k: _BAND.fullmatch(title) for k, title in enumerate(header)}
    return {k: float(own[1].replace(",", ".")) for k, own in found.items() if own}


def _of_columns(table: Table) -> tuple[Scene, list[str]]:
    header = table.header
    centres, widths = _centres(header), _titled(_WIDTHS, header)[:1]
    others = {*centres, *widths, *_titled(_BAND_NUMBERS, header[:2])}
    spectra = [k for k, title in enumerate(header) if title and k not in others]
    image = Scene.from_array(_values(table, spectra).T[:, None], name=str(table.path))
    if centres:
        unit = "cm-1" if "wavenumber" in plain(header[centres[0]]) else _unit(header[centres[0]])
        found, *width = table.numbers(*centres, *widths, small=True).T
        image = with_wavelengths(image, found, width[0] if width else None, unit)
    return image, [header[k] for k in spectra]


def _of_rows(table: Table, options: LabelOptions) -> tuple[Scene, list[str]]:
    bands = _band_columns(table.header)
    others = [k for k in range(len(table.header)) if k not in bands]
    others = [k for k in others if table.header[k]] or others[:1]  # pandas leaves its index unnamed
    field = class_field(str(table.path), [table.header[k] for k in others], options.class_field)
    image = Scene.from_array(_values(table, [*bands])[:, None], name=str(table.path))
    centres = np.array([*bands.values()])
    # Band numbers would pass for wavelengths, and so would the first spectrum under no header.
    numbered = (centres % 1 == 0).all() and centres.min() < 100
    in_order = abs(np.sign(np.diff(centres)).mean()) > 0.9
    numbered |= not (in_order or plain(table.header[others[0]]) in _TITLES)
    unit = _unit(table.header[next(iter(bands))])
    image = with_wavelengths(image, None if numbered else centres, None, unit)
    return image, table.column(others[field])


def _unit(title: str) -> str:
    return found[0] if (found := re.search("nm|nano|[uμ]m|micro", plain(title))) else ""


def _values(table: Table, places: list[int]) -> np.ndarray:
    """NaN where a cell is blank. Any other cell must be a number."""
    values = table.numbers(*places, small=True, gaps=True)
    for row, column in np.argwhere(np.isnan(values)).tolist():
        cells, place = table.rows[row], places[column]
        if place < len(cells) and not is_blank(cells[place]):
            raise InputError(
                f"{table.path}, line {table.lines[row]}: '{cells[place]}' under "
                f"'{table.header[place]}' is not a number. Correct it, or leave the cell blank."
            )
    return values
