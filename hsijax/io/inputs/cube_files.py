"""The cubes among the paths that a run is given, and the other files that are read with them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from hsijax import progress
from hsijax.io.files.siblings import header_of
from hsijax.io.folders.captures import is_reference, references_beside, scans_in
from hsijax.io.folders.companions import files_of
from hsijax.io.inputs.reader import Reader, paths_in
from hsijax.io.products.flags import flags_beside, is_ancillary
from hsijax.scene import Scene

SIDECARS = (".aux.xml", ".ovr", ".prj", ".cpg", ".shx", ".qix", ".qml", ".tfw", ".sta")
_INNER_SUFFIX = re.compile(r"(?i)\.(tar|img|raw|dat|bil|bip|bsq|tiff?|nc)$")


@dataclass(frozen=True)
class CubeFile:
    """A path that opens its scene when it is called, as ``Reader.scene`` does."""

    path: Path
    reader: Reader
    mask: Path | None = None
    bands: int | None = None

    def __call__(self) -> Scene:
        return self.reader.scene(self.path, self.mask, self.bands)

    def __fspath__(self) -> str:
        return str(self.path)


def cube_name(path: Path) -> str:
    """Without the suffixes of its format."""
    name = path.absolute().resolve().name if path.name in ("", "..") else path.name
    return (name if path.is_dir() else _INNER_SUFFIX.sub("", Path(name).stem)).strip(". ") or "cube"


def with_companions(given: Iterable[object], output: Path) -> list[Path]:
    """The paths, and the files read with them that may be results, as an ENVI map's other file."""
    paths = paths_in(given)
    for path in paths.copy():
        among_results = path.resolve().is_relative_to(output.resolve())
        if path.is_file() and (among_results or path.suffix.lower() == ".vrt"):
            paths += files_of(path)
    return paths


def distinct(cubes: Sequence[Path], reader: Reader) -> list[Path]:
    """A pattern such as ``scans/*`` also gives sidecars, references, flags, and ENVI's two files.

    A camera's folder of several scans stands for each of them.
    """
    cubes = [own for cube in cubes for own in ([cube] if reader.get("variable") else _scans(cube))]
    if len(cubes) == 1:
        return cubes
    flags = (file for cube in cubes for file in flags_beside(cube))
    others = {
        _identity(file) for file in paths_in([reader.get("dark"), reader.get("white"), *flags])
    }
    given = set(cubes)
    found: dict[Path, Path] = {}
    for cube in cubes:
        # A user's own cube may be named like a layer of flags, but not like a product's file too.
        delivered = cube.name.startswith(("EMIT_", "ENMAP", "DESIS")) and is_ancillary(cube)
        sidecar = delivered or cube.name.lower().endswith(SIDECARS)
        if sidecar or is_reference(cube) or _identity(cube) in others:
            continue
        own = _identity(cube, given)
        if own not in found or cube.suffix.lower() in (".tif", ".tiff"):
            found[own] = cube
    if 0 < len(found) < len(cubes):
        said = "The others are headers, sidecars, references or flags."
        progress.say(f"Note: CUBE...: {len(cubes)} paths name {len(found)} cubes. {said}")
    return list(found.values()) or cubes


def _scans(cube: Path) -> list[Path]:
    scans = scans_in(cube) if cube.is_dir() else []
    whole = (  # rather than the bands of one cube
        s.suffix.lower() == ".hdr"
        or header_of(s)
        or any(own[0].named for own in references_beside(s).values())
        for s in scans
    )
    return scans if len(scans) > 1 and all(whole) else [cube]


def _identity(file: Path, among: set[Path] | None = None) -> Path:
    """Its header's path, if it has a header that is ``among`` those given."""
    header = header_of(file) if file.is_file() and file.suffix.lower() != ".hdr" else None
    return (header if header and (among is None or header in among) else file).resolve()
