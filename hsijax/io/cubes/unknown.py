"""Say what a file is that holds no cube, and what could help."""

from contextlib import suppress
from pathlib import Path

from hsijax.errors import InputError
from hsijax.io.files.layers import list_layers
from hsijax.io.files.markup import root_tag
from hsijax.io.files.siblings import header_names
from hsijax.storage.text import read_start, start_of_text

_UNPACK = "Unpack it, and give its content."
_MARKS = {
    b"\x0e\x03\x13\x01": "an HDF4 file. Convert it, as with h4toh5 or a GDAL that has HDF4.",
    b"CDF\x05": "a NetCDF file of the CDF-5 kind. Convert it with nccopy -k nc4.",
    b"7z\xbc\xaf": f"a 7-Zip archive. {_UNPACK}",
    b"Rar!\x1a": f"a RAR archive. {_UNPACK}",
    b"\xd0\xcf\x11\xe0": "an Excel 97 or other old Office file. Save a table as .xlsx or CSV.",
    b"PAR1": "a Parquet file. Save it as a GeoPackage or CSV.",
    b"%PDF": "a PDF document. Give the image or the labels themselves.",
    b"Iout": "a region from ImageJ. Save the regions as a mask, or their X and Y as CSV.",
    b"\x80\x04\x95": "a pickle, which hsijax never loads. Save the array with numpy.save.",
    b"version https://git-lfs": "a pointer of Git LFS. Fetch the file with git lfs pull.",
}


def unknown_format(path: Path) -> InputError:
    """For a file that GDAL does not read as a raster, and that no ENVI header describes."""
    start, tag = read_start(path, 32), root_tag(path)
    if known := next((said for mark, said in _MARKS.items() if start.startswith(mark)), None):
        return InputError(f"{path} is {known}")
    if tag.lower() == "html":
        return InputError(f"{path} is a web page, as a failed download leaves. Fetch it again.")
    with suppress(InputError):
        if tag == "RegionsOfInterest" or list_layers(path):
            return InputError(
                f"{path} holds shapes or a table, and no image. If they are labels, give it to "
                "`labels`, beside a cube."
            )
    text = start_of_text(path)[:-1].rstrip("\0")
    if tag or ("\n" in text and all(c.isascii() and (c >= " " or c.isspace()) for c in text)):
        kind = f"XML that starts with <{tag}>" if tag else "text"
        return InputError(
            f"{path} is {kind}, and neither an image nor the metadata of a product that hsijax "
            "knows. Give the image that it describes."
        )
    return InputError(
        f"{path} is in no format that hsijax or GDAL knows, and has no ENVI header: tried "
        f"{', '.join(header_names(path))}. If it is a raw cube, put its header beside it. "
        "Otherwise export it as GeoTIFF, ENVI, MATLAB, HDF5, NetCDF or NumPy."
    )
