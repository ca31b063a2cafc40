"""A camera's capture folder, whose dark and white scans are known by their names."""

import re
from pathlib import Path
from typing import NamedTuple

from hsijax.errors import InputError, listing
from hsijax.io.files.siblings import innermost, visible
from hsijax.io.folders.contents import images_in, matching

_SHADES = {"dark": "dark", "black": "dark", "white": "white"}
_REFERENCE = re.compile(
    r"(?i)(?<![a-z])(dark|black|white)[ _-]?(?:ref(?:erence)?|current|panel)(?![a-z])"
    r"|^(dark|black|white)[ _-]?\d*$"
)
_WHITES_DARK = re.compile(r"(?i)^whitedarkref")  # the Specim IQ's second dark scan


class Capture(NamedTuple):
    scan: Path
    references: dict[str, Path]  # under "dark" and "white"
    wavelengths: Path | None  # a table beside the scan
    unread: list[Path]


def capture_in(folder: Path, pattern: str | None = None) -> Capture | None:
    """Specim's software keeps the scans in ``capture/``. ``pattern`` names one among several."""
    folder = innermost(folder)
    inner = (e for e in visible(folder) if e.is_dir() and e.name.lower() == "capture")
    files = images_in(home := next(inner, folder))
    shades = _shades(files)
    scans = [file for file in files if file not in shades and not _WHITES_DARK.match(file.name)]
    if not scans or (home == folder and len(shades) < min(len(scans), 2)):
        return None
    if len(scans := matching(scans, pattern) or scans) > 1:
        raise InputError(
            f"{home} holds several scans: {listing(scan.name for scan in scans)}. Name one with "
            "--variable, or give its file with --dark and --white."
        )
    references = _references_of(scans[0], files)
    tables = (e for e in visible(home) if re.fullmatch(r"(?i)wavelengths?\.(csv|txt)", e.name))
    unread = [file for file in files if file not in (scans[0], *references.values())]
    return Capture(scans[0], references, next(tables, None), unread)


def references_beside(scan: Path) -> dict[str, Path]:
    """Each of a survey's cubes asks, so the folder is studied only if its names give a reason."""
    names = " ".join(entry.name for entry in scan.parent.iterdir()).lower()
    hinted = any(word in names for word in _SHADES)
    return _references_of(scan, images_in(scan.parent)) if hinted else {}


def _references_of(scan: Path, files: list[Path]) -> dict[str, Path]:
    """Of each shade, the one that is named after the scan, or else the only one."""
    found, shades = {}, _shades(files)
    for shade in ("dark", "white"):
        own = {file: of for file, (its, of) in shades.items() if its == shade}
        named = [file for file, of in own.items() if of == _stem(scan)]
        if len(named or own) == 1 and scan.stem not in (file.stem for file in shades):
            found[shade] = (named or [*own])[0]
    return found


def _shades(files: list[Path]) -> dict[Path, tuple[str, str]]:
    """Each reference's shade, and the rest of its name. ``oak_white`` needs an ``oak``."""
    stems, shades = {_stem(file): file for file in files}, {}
    for stem, file in stems.items():
        found = _REFERENCE.search(stem)
        word = found or re.search(r"(?i)^(dark|white)[ _-]|[ _-](dark|white)$", stem)
        rest = (stem[: word.start()] + stem[word.end() :]).strip(" _-") if word else ""
        if word and (found or rest in stems):
            shades[file] = _SHADES[word[word.lastindex or 0].lower()], rest
    return shades


def _stem(file: Path) -> str:
    """Also of ``scan.raw.hdr``."""
    return re.sub(r"(?i)\.(raw|bi[lp]|bsq|img|dat)$", "", file.stem)
