"""The files that a cube is read from, by their names alone."""

from contextlib import suppress
from pathlib import Path

from hsijax.errors import InputError
from hsijax.io.files.offline import local_files
from hsijax.io.files.siblings import beside, folder_of, header_of
from hsijax.io.folders.captures import references_beside
from hsijax.io.products.flags import flags_beside
from hsijax.io.products.product_reader import product_files
from hsijax.io.rasters.envi import data_of


def files_of(cube: Path) -> list[Path]:
    """Itself or its content, with headers, sidecars, references, flags and a VRT's sources."""
    found: set[Path] = set()
    if (cube := folder_of(cube)).is_dir():
        found = {file for file in cube.rglob("*") if file.is_file()}
        images = [file for file in found if file.suffix.lower() == ".vrt"]
    else:
        references = (
            cube.with_name(r.name) for own in references_beside(cube).values() for r in own
        )
        images = [cube, *references, *flags_beside(cube), *product_files(cube)]
    for file in {source for image in images if image.is_file() for source in local_files(image)}:
        with suppress(InputError):
            file = data_of(file) if file.suffix.lower() == ".hdr" else file
        names = [file.name + suffix for suffix in (".aux.xml", ".msk")]
        names += [file.stem + suffix for suffix in (".prj", ".tfw", ".wld", ".pgw", ".jgw")]
        found |= {file, header_of(file) or file, *beside(file, names)}
    return sorted(found)
