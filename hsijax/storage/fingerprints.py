"""Tell a file that someone has edited from one that a GIS has merely opened."""

import zlib
from pathlib import Path
from xml.etree import ElementTree

from hsijax.places import Place

_SQLITE_HEADER = 100  # bytes, which QGIS changes whenever it opens a GeoPackage
_LEGEND = ".aux.xml"
_OF_RASTERS = (_LEGEND, ".ovr", ".ovr.aux.xml", ".msk", ".vat.dbf", ".vat.cpg", ".sta", ".enp")
_SIDECARS = {".tif": _OF_RASTERS, ".img": _OF_RASTERS, ".gpkg": ("-wal", "-shm", "-journal")}


def fingerprint(path: Place) -> str | None:
    """A size and a checksum, or ``None`` if there is no such file."""
    if not path.is_file():
        return None
    if path.name.endswith(_LEGEND):
        return _of_legend(path)
    if path.suffix.lower() == ".gpkg":
        edits = Path(f"{path}-wal")  # where a GIS that is still open keeps them
        return _of_file(path, _SQLITE_HEADER) + "+" * (edits.is_file() and edits.stat().st_size > 0)
    return _of_file(path)


def fingerprint_of(content: bytes) -> str:
    return f"{len(content)}:{zlib.crc32(content):08x}"


def sidecars(name: str) -> list[str]:
    """The files in which a GIS keeps what it has computed from this one, such as overviews."""
    return [name + suffix for suffix in _SIDECARS.get(Path(name).suffix.lower(), ())]


def _of_file(path: Place, start: int = 0) -> str:
    size = checksum = 0
    with path.open("rb") as file:
        file.read(start)
        while part := file.read(2**22):
            size, checksum = size + len(part), zlib.crc32(part, checksum)
    return f"{size}:{checksum:08x}"


def _of_legend(path: Path) -> str:
    """Of the classes' names and colours alone, since GDAL adds its statistics to the file."""
    try:
        cells = [e.text or "" for e in ElementTree.parse(path).iter() if e.tag in ("Category", "F")]
    except ElementTree.ParseError:
        return "damaged"
    return fingerprint_of("\n".join(sorted(cell.strip() for cell in cells)).encode())
