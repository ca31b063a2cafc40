"""The layers of whatever GDAL reads as vectors or tables: offline, within limits, decoded."""

import gc
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hsijax.errors import InputError, ignored
from hsijax.io.files.archives import check_zip
from hsijax.io.files.markup import check_xml, root_tag
from hsijax.io.files.offline import OFFLINE, local_files
from hsijax.io.files.siblings import with_suffix
from hsijax.paths import plain_path
from hsijax.storage.text import decode, read_start

URI_MARKS = "!;?\t\n\r"  # pyogrio parses a path as an address
# A sheet comes as text, so that its header is sought as in a CSV.
_SHEETS = {f"OGR_{kind}_HEADERS": "DISABLE" for kind in ("XLSX", "ODS")}
_SHEETS |= {f"OGR_{kind}_FIELD_TYPES": "STRING" for kind in ("XLSX", "ODS")}
_UNSTATED = (b"\x00", b"\x57")  # in a .dbf: no code page, or that of whichever machine wrote it

Fields = dict[str, list[Any]]  # the cells of each, which may be text, numbers, lists or JSON

_configuring = threading.RLock()


class Features(NamedTuple):
    driver: str
    crs: str | None
    shapes: np.ndarray  # as WKB; None in a mere table
    fields: Fields
    notes: tuple[str, ...] = ()


def list_layers(path: Path, content: bytes | None = None) -> dict[str, bool]:
    """Each layer's name, and whether it has shapes. ``content`` stands in for the file's."""
    import pyogrio

    if content is None and path.is_file():
        local_files(path)
        _require_parts(path)
        check_zip(path)
        if root_tag(path):
            check_xml(path)
    with _reading(path):
        found = pyogrio.list_layers(content or _location(path))
    return {name: geometry is not None for name, geometry in found}


def read_features(
    path: Path, layer: str | None = None, encoding: str | None = None, content: bytes | None = None
) -> Features:
    import pyogrio

    source = content or _location(path)
    table = with_suffix(path, ".dbf") if path.suffix.lower() in (".shp", ".dbf") else None
    stated = table and (with_suffix(path, ".cpg") or read_start(table, 30)[29:] not in _UNSTATED)
    guessed = bool(table and not stated and not encoding)
    # Latin-1 hands over the bytes as they are, to be decoded below.
    options = {"encoding": "ISO-8859-1" if guessed else table and encoding}
    with _reading(path):
        driver = pyogrio.read_info(source, layer=layer, **options)["driver"]
        meta, _, shapes, columns = pyogrio.raw.read(source, layer=layer, force_2d=True, **options)
    gc.collect(0)  # pyogrio leaves all that it read in a cycle, and a survey reads once a cube
    fields = {name: c.tolist() for name, c in zip(meta["fields"].tolist(), columns, strict=True)}
    found = Features(driver, meta["crs"], shapes, fields)
    return _decoded(path, found) if guessed else found


def _require_parts(path: Path) -> None:
    for part in (".dbf", ".shx") if path.suffix.lower() == ".shp" else ():
        if not with_suffix(path, part):
            raise InputError(f"{path.stem}{part} is missing beside {path}. Copy all its files.")


def _location(path: Path) -> Path:
    """GDAL leaves a .gfs file beside GML that it has read."""
    return plain_path(path, URI_MARKS, apart=path.suffix.lower() in (".gml", ".xml"))


def _decoded(path: Path, found: Features) -> Features:
    cells = (cell for column in found.fields.values() for cell in column if isinstance(cell, str))
    texts = [text for text in dict.fromkeys([*found.fields, *cells]) if not text.isascii()]
    data = b"\n".join(re.sub(rb"[\r\n]", b" ", text.encode("latin-1", "replace")) for text in texts)
    decoded, notes = decode(path, data)
    right = dict(zip(texts, decoded.split("\n"), strict=False))
    fields = {right.get(k, k): [right.get(c, c) for c in own] for k, own in found.fields.items()}
    said = (f"It states no code page, so that was guessed. {note}" for note in notes)
    return found._replace(fields=fields, notes=tuple(said))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """pyogrio has a GDAL of its own, whose settings are the whole process's."""
    import pyogrio
    from pyogrio.errors import CRSError, DataLayerError, DataSourceError

    settings = OFFLINE | _SHEETS
    with _configuring, ignored(RuntimeWarning):
        before = {key: pyogrio.get_gdal_config_option(key) for key in settings}
        pyogrio.set_gdal_config_options(settings)
        try:
            yield
        except (LookupError, UnicodeError):
            raise InputError(
                f"The text in {path} is not in the code page that was expected. Name that of a "
                "Shapefile with `encoding`, such as cp1252, and save any other file as UTF-8."
            ) from None
        except (DataSourceError, DataLayerError, CRSError) as error:
            cause = re.sub(r"'/vsimem/\w+'", "it is", str(error)).split(";")[0].rstrip(".")
            raise InputError(
                f"{path} cannot be read as shapes: {cause}. Copy it again with any files that "
                "belong to it, or export it as a GeoPackage."
            ) from None
        finally:
            pyogrio.set_gdal_config_options(before)
