"""Keep GDAL from following an address that it finds in a file."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from hsijax.errors import InputError
from hsijax.io.files.markup import read_xml
from hsijax.storage.text import read_start

#: Settings of GDAL, for whatever ``local_files`` does not see.
OFFLINE = {
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_HTTP_PROXY": "none://none",  # curl knows no such scheme, and gives up before it connects
    "GDAL_HTTPS_PROXY": "none://none",
    "GML_DOWNLOAD_SCHEMA": "NO",
    "GML_DOWNLOAD_WFS_SCHEMA": "NO",
}
_MAX_VIRTUAL = 16  # VRT files inside each other
_SERVICE = re.compile(
    rb"(?i)<(\w+:)?(GDAL_WMT?S|WCS_GDAL|OGRWFSDataSource|\w*Capabilities|TileMap\w*|Services"
    rb"|WMS_Tile_Service|GDALTileIndexDataset|CachedSource)\b|gdal_streamed_alg"
)
_VIRTUAL = re.compile(rb"(?i)<(VRTDataset|OGRVRTDataSource)")
_FILE_KEY = re.compile(r"(?i).*filename.*|sourcedataset|srcdatasource|dempath|[xy]_dataset")
_REMOTE = re.compile(
    r"(?i)\b(https?|ftps?|s3|gs|dap4|dods)://|/vsi(curl|s3|gs|az|adls|oss|swift|(web)?hdfs)|^[<{]"
    r"|^(vrt://)?(WM?[CFT]?S|OAPIF|OGCAPI|PG|EEDAI?|DAAS|PL\w+|NGW|STAC\w+|GTI|CSW|ES|CARTO|ADBC):"
)


def local_files(path: Path, within: tuple[Path, ...] = ()) -> set[Path]:
    """The file, and those that it names if it is a VRT. Refuses any that is a service or remote."""
    start = read_start(path, 2**15).partition(b"\0")[0] if path.is_file() else b""
    if _SERVICE.search(start):
        raise refusal(path, "a service or an index of other files")
    found = {path}
    if not _VIRTUAL.search(start):
        return found
    if path.resolve() in within or len(within) == _MAX_VIRTUAL:
        raise InputError(f"{path} names itself, or nests over {_MAX_VIRTUAL} VRTs. Build it again.")
    for name in dict.fromkeys(_named_files(read_xml(path))):
        if _REMOTE.search(name):
            raise refusal(path, f"'{name[:200]}'")
        own = name.split('"')[1] if '"' in name else name.removeprefix("vrt://").partition("?")[0]
        for source in {path.parent / own, Path(own)}:
            if len(own) < 4000 and source.is_file():
                found |= local_files(source, (*within, path.resolve()))
    return found


def _named_files(root: Element) -> Iterator[str]:
    for element in root.iter():
        titles = element.tag, element.get("key", ""), element.get("name", "")
        if element.text and any(map(_FILE_KEY.fullmatch, titles)):
            yield element.text.strip()
        yield from (value for key, value in element.items() if _FILE_KEY.fullmatch(key))


def refusal(path: Path, what: str) -> InputError:
    return InputError(
        f"{path} points to {what}, and hsijax follows no address in a file to the network. "
        "Save the data as a local file, as with gdal_translate or ogr2ogr, and give that."
    )
