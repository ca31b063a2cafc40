"""Read a spectral library: ENVI's, or a table of spectra."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsijax.errors import InputError
from hsijax.io.files.archives import unpacked
from hsijax.io.files.siblings import header_of, with_suffix
from hsijax.io.files.tables import parse_table, plain
from hsijax.io.labels.class_ids import assign_ids, class_field, made_up_ids, warn_of_unlabelled
from hsijax.io.labels.formats.spectra import holds_spectra, read_spectra
from hsijax.io.labels.label_reader import with_table
from hsijax.io.labels.options import LabelOptions
from hsijax.io.labels.users_classes import GivenClasses, read_classes
from hsijax.io.rasters.envi import data_of, read_envi
from hsijax.io.rasters.envi_header import Header, read_header
from hsijax.io.rasters.envi_keys import described
from hsijax.places import refuse_address
from hsijax.scene import Labels, Scene
from hsijax.scene.class_table import ClassTable
from hsijax.scene.classes import NO_CLASS, name_key, tidy
from hsijax.scene.label_checks import check_unlabelled
from hsijax.scene.library import Library
from hsijax.storage.text import read_text

_NUMBERED = re.compile(r"(.*?[^\d\s_.#-])[\s_.#-]*(\d{1,6})(?:\.(?:asd|sig|sed))?")


def is_library(path: Path, encoding: str | None = None, coordinates: str | None = None) -> bool:
    with suppress(InputError, OSError):  # reading it as labels will name the fault
        return path.is_file() and bool(
            _header(path, encoding) or (not coordinates and holds_spectra(path, encoding))
        )
    return False


def read_library(
    path: str | Path,
    *,
    classes: GivenClasses = None,
    class_field: str | None = None,
    unlabelled: Iterable[float | str] | None = None,
    encoding: str | None = None,
) -> Library:
    """Read ENVI's ``.sli``, or a text table with a row or a column for each spectrum.

    A spectrum's name gives its class. Names that count up, as ``grass 1`` and ``grass 2`` do, are
    one class.

    Args:
        classes: With ``unlabelled`` and ``encoding``, as for ``read_labels``. The table may list
            a spectrum's name with or without its number.
        class_field: The column that holds the class: of a table with a row for each spectrum, or
            of a ``.csv`` that has the name of an ENVI library and lies beside it.
    """
    refuse_address(path)
    skipped = None if unlabelled is None else tuple(unlabelled)
    options = LabelOptions(class_field, unlabelled=skipped, encoding=encoding, met=set())
    table = read_classes(classes, encoding)
    with unpacked(Path(path)) as (file, _):
        header = _header(file, encoding)
        image, names = _from_envi(file, header, options) if header else read_spectra(file, options)
        image = replace(image, name=str(path))
        titles = names if class_field else _without_numbers(names, table, options)
        ids, legend = assign_ids(image.name, titles, options)
        warn_of_unlabelled(
            image.name,
            "spectra",
            titles,
            (ids == NO_CLASS) & ~np.array([*map(options.skips, titles)], bool),
        )
        details = {"names": legend, "made_up": made_up_ids(legend)}
        labels = Labels.from_array(ids[:, None], unlabelled=(), name=image.name, **details)
        library = Library.of_image(image, with_table(labels, table, options, strict=False))
    for row in table.unmet:  # such as 'grass', where each of its spectra has a row too
        if name_key(row.label or row.name) in {name_key(_parted(name)[0]) for name in names}:
            table.met.add(row)
    if table is not classes:
        table.check(legend.values())
    check_unlabelled(labels, options.unmet)
    return library


def _header(path: Path, encoding: str | None) -> Header | None:
    """That of an ENVI library. A table beside the library shares its name, and is not its data."""
    if path.suffix.lower() in (".csv", ".tsv", ".txt"):
        return None
    if file := path if path.suffix.lower() == ".hdr" else header_of(path):
        header = read_header(file, encoding)
        if "library" in header.text("file type").lower() or path.suffix.lower() == ".sli":
            return header
    return None


def _from_envi(path: Path, header: Header, options: LabelOptions) -> tuple[Scene, list[str]]:
    """ENVI stores a line for each spectrum, and a sample for each band."""
    count, bands, _ = header.size
    shape = {"samples": "1", "bands": str(bands), "interleave": "bip", "file type": "ENVI"}
    header = replace(header, fields=header.fields | shape | {"band names": ""})
    data = data_of(path) if path.suffix.lower() == ".hdr" else path
    image = described(read_envi(header, data, str(path)), header)
    if len(names := header.items("spectra names")) != count:
        raise InputError(
            f"{header.path} has {len(names)} 'spectra names' for {count} spectra, so their classes "
            "are not known. Give each spectrum one name, without a comma in it."
        )
    return image, _from_sidecar(data, names, options) if options.class_field else names


def _from_sidecar(data: Path, names: list[str], options: LabelOptions) -> list[str]:
    """The EnMAP-Box keeps the spectra's attributes in a table beside the library."""

    def is_header(cells: list[str]) -> bool:
        return len(cells) > 1 and plain(cells[0]) in ("spectranames", "name")

    file = with_suffix(data, ".csv")
    table = file and parse_table(file, read_text(file, encoding=options.encoding).text, is_header)
    if not table:
        raise InputError(
            f"`class_field` needs a table {data.stem}.csv beside {data}, whose first column is "
            "'spectra names'. Without `class_field`, each spectrum's name gives its class."
        )
    cells = table.column(class_field(str(file), table.header, options.class_field))
    if (listed := [*map(name_key, table.column(0))]) == [*map(name_key, names)]:
        return cells  # also where names repeat
    by_name = dict(zip(listed, cells, strict=True))
    return [by_name.get(name_key(name), "") for name in names]


def _parted(name: str) -> tuple[str, int | None]:
    found = _NUMBERED.fullmatch(tidy(name))
    return (found[1], int(found[2])) if found else (tidy(name), None)


def _without_numbers(names: Sequence[str], table: ClassTable, options: LabelOptions) -> list[str]:
    """Numbers that do not count from 0 or 1, as in nylon 6 and nylon 66, tell classes apart.

    So do those of names that are otherwise all the same. A number may also count through the whole
    library. What the user lists comes first.
    """
    parts, numbers = [*map(_parted, names)], defaultdict[str, set[int]](set)
    for stem, number in parts:
        numbers[name_key(stem)] |= {number or 1}

    every = sorted(-9 if number is None else number for _, number in parts)
    running = every == [*range(every[0], every[0] + len(every))] if every else False

    def title(name: str, stem: str) -> str:
        for own in (name, stem):
            if table.lists(own) or options.skips(own):
                return own
        counts = running or max(seen := numbers[name_key(stem)]) == len(seen)
        return stem if counts and len(numbers) > 1 else name

    return [title(name, stem) for name, (stem, _) in zip(names, parts, strict=True)]
