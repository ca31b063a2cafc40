"""Open a cube however it comes: a file, a folder, an archive or an object."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hsijax.errors import InputError, listing
from hsijax.io.containers.opening import variables_of
from hsijax.io.cubes.files import read_file, with_users_nodata
from hsijax.io.cubes.references import corrected
from hsijax.io.cubes.wavelength_tables import read_wavelengths
from hsijax.io.files.archives import unpacked
from hsijax.io.files.siblings import innermost, is_store
from hsijax.io.folders.captures import Capture, capture_in, references_beside
from hsijax.io.folders.contents import images_in, matching, read_folder
from hsijax.io.products.reading import is_metadata, product_in_files
from hsijax.paths import TemporaryFolder
from hsijax.places import refuse_address
from hsijax.scene import Scene, Window
from hsijax.scene.arrays.layout import Axes, Hints
from hsijax.scene.arrays.objects import from_xarray
from hsijax.scene.cubes import is_path, is_xarray
from hsijax.scene.wavelengths import with_wavelengths, without_wavelength_notes

_INDEXES = ("manifest.safe", "zarr.json", ".zmetadata", ".zgroup", ".zarray")  # of their folder

Image = str | Path | Scene | ArrayLike


def read_scene(
    path: Image,
    *,
    variable: str | None = None,
    axes: Axes = "auto",
    nodata: float | None = None,
    wavelengths: str | Path | ArrayLike | None = None,
    encoding: str | None = None,
    shape: tuple[int, int] | None = None,
    bands: int | None = None,
    dark: Image | None = None,
    white: Image | None = None,
) -> Scene:
    """Open a cube: a file, a folder, an archive, or an array. Pixels are read later, by window.

    Args:
        variable: The array, page or file to read, where there are several. A pattern with ``*``,
            or names with commas between, take several as the bands.
        axes: Where an array has its bands.
        nodata: The value to mask, in place of what the file declares.
        wavelengths: Band centres in place of the file's: numbers, or the path of a table.
        encoding: Of a header or table that is neither UTF-8, UTF-16 nor Windows-1252.
        shape: The expected rows and columns, say of the labels. It settles the order of the axes.
        bands: The expected number of bands, say of a model. It settles that order too.
        dark: A camera's scan with the shutter closed, to subtract.
        white: Its scan of a white panel. With both, values are ``(raw - dark) / (white - dark)``.
    """
    centres, widths = None, None
    if isinstance(wavelengths, str | Path):
        centres, widths = read_wavelengths(Path(wavelengths), encoding)
    elif wavelengths is not None:
        centres = np.asarray(wavelengths, float).ravel()
    expected = bands if centres is None else len(centres)
    hints = Hints(variable, axes, shape, expected, nodata, encoding=encoding)
    given = {shade: s for shade, s in {"dark": dark, "white": white}.items() if s is not None}
    scene = open_image(path, hints, given)
    if centres is None:
        return scene
    scene = replace(without_wavelength_notes(scene), wavelengths=None, widths=None)
    scene = with_wavelengths(scene, centres, widths)
    if scene.wavelengths is None:
        source = wavelengths if isinstance(wavelengths, str | Path) else "The list"
        raise InputError(
            f"{source} gives {len(centres)} values from {min(centres, default=0):g} to "
            f"{max(centres, default=0):g}, and {scene.name} has {scene.bands} bands. Give one "
            "wavelength a band, in nanometres or micrometres."
        )
    return scene


def open_image(image: Any, hints: Hints, references: dict[str, Image] | None = None) -> Scene:
    """``references`` are the user's dark and white scans."""
    references = references or {}
    if not is_path(image):
        name = "the label array" if hints.labels else "the cube"
        scene = from_xarray(name, image, hints) if is_xarray(image) else _wrapped(image, name)
        return _corrected(with_users_nodata(scene, hints), hints, references)
    refuse_address(image)
    with unpacked(Path(image)) as (path, folder):
        plain = path.is_dir() and not (hints.labels or is_store(path))
        if capture := capture_in(path, hints.variable) if plain else None:
            scene = _captured(capture, hints)
            references = capture.references | references
        else:
            scene = _open_path(path, hints)
            scene = scene if references or hints.labels else scene.noting(*_unapplied(path))
        scene = _corrected(scene, hints, references)
    return scene if folder is None else _holding(scene, folder, Path(image))


def _wrapped(image: Scene | ArrayLike, name: str) -> Scene:
    return image if isinstance(image, Scene) else Scene.from_array(image, name=name)


def _open_path(path: Path, hints: Hints) -> Scene:
    path = innermost(path) if path.is_dir() else path.parent if path.name in _INDEXES else path
    if path.is_dir() and not (hints.labels or is_store(path) or images_in(path)):
        homes = {file.parent for file in path.rglob("*") if is_metadata(file)}
        path = homes.pop() if len(homes) == 1 else path  # a product among its order's papers
    if not hints.labels and (scene := product_in_files(path, read_file, hints)):
        return scene
    if path.is_dir() and not is_store(path):
        return read_folder(path, _open_path, hints)
    return read_file(path, hints)


def _captured(capture: Capture, hints: Hints) -> Scene:
    if matching([capture.scan], hints.variable):
        hints = hints._replace(variable=None)
    scene = read_file(capture.scan, hints)
    if scene.wavelengths is None and capture.wavelengths:
        scene = with_wavelengths(scene, *read_wavelengths(capture.wavelengths, hints.encoding))
        scene = scene.noting(f"Looked for the wavelengths in {capture.wavelengths.name}.")
    unread = f"Did not read {listing(file.name for file in capture.unread)}."
    return scene.noting(*[unread] * bool(capture.unread))


def _corrected(scene: Scene, hints: Hints, references: dict[str, Image]) -> Scene:
    own = Hints(axes=hints.axes, bands=scene.bands, encoding=hints.encoding)
    scans = {shade: open_image(_as_image(scan), own) for shade, scan in references.items()}
    return corrected(scene, scans.get("dark"), scans.get("white"))


def _as_image(scan: Image) -> Image:
    """A reference may be a single spectrum."""
    if is_path(scan) and Path(str(scan)).suffix == ".npy":
        (array,) = variables_of(Path(str(scan)), "NumPy")
        return (
            Scene.from_array(array.whole()[None, None], name=str(scan))
            if len(array.shape) == 1
            else scan
        )
    return np.reshape(scan, (1, 1, -1)) if getattr(scan, "ndim", 0) == 1 else scan  # type: ignore[arg-type]


def _unapplied(path: Path) -> list[str]:
    """A note on reference scans that lie beside a file that was given alone."""
    found: dict[str, Path] = {}
    with suppress(OSError):
        found = references_beside(path) if path.is_file() else {}
    options = " and ".join(f"--{shade} {file.name}" for shade, file in found.items())
    note = f"Its values are uncorrected. Give its folder, or {options}, to correct them."
    return [note] if found else []


def _holding(scene: Scene, folder: TemporaryFolder, archive: Path) -> Scene:
    """Under the archive's name, and keeping its content on disk for as long as it is in use."""

    def read(window: Window, _: TemporaryFolder = folder) -> np.ndarray:
        return scene.reader(window)

    notes = tuple(note.replace(str(folder.path), str(archive)) for note in scene.notes)
    said = "Unpacked it to a temporary folder."
    return replace(scene, name=str(archive), reader=read, notes=(*notes, said))
