"""Open a cube however it comes: a file, a folder, an archive or an object."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hsijax.errors import InputError, listing
from hsijax.io.containers.array_reader import variables_of
from hsijax.io.cubes.files import read_file, with_users_nodata
from hsijax.io.cubes.references import corrected, is_corrected, same_bands
from hsijax.io.cubes.wavelength_tables import read_wavelengths
from hsijax.io.files.archives import unpacked
from hsijax.io.files.siblings import beside, folder_of, innermost, is_store
from hsijax.io.folders.captures import SHADES, references_beside, scans_in
from hsijax.io.folders.contents import images_in, matching, read_folder
from hsijax.io.products.flags import flags_beside, with_flag_files
from hsijax.io.products.product_reader import is_metadata, product_in_files
from hsijax.paths import TemporaryFolder
from hsijax.places import refuse_address
from hsijax.scene import Scene, Window
from hsijax.scene.arrays.flags import with_dark_zeros
from hsijax.scene.arrays.layout import Axes, Hints
from hsijax.scene.arrays.objects import from_xarray
from hsijax.scene.band_choice import without_bands
from hsijax.scene.cubes import is_path, is_xarray
from hsijax.scene.wavelengths import with_wavelengths, without_wavelength_notes

_NONE = "none"  # in place of a reference scan

Image = str | Path | Scene | ArrayLike


def read_scene(
    path: Image,
    *,
    variable: str | None = None,
    axes: Axes = "auto",
    nodata: float | None = None,
    keep_flagged: bool = False,
    wavelengths: str | Path | ArrayLike | None = None,
    drop_bands: int | str | Iterable[int | str] | None = None,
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
        keep_flagged: Also read pixels that the file flags as cloud, shadow or saturated, and
            those that hold a declared nodata of 0 in only some bands.
        wavelengths: Band centres in place of the file's: numbers, or the path of a table.
        drop_bands: Bands to leave out, by wavelength or by number from 1, such as
            ``"1340-1460nm,1-3"``. A model that is fitted on the scene never reads them.
        encoding: Of a header or table that is neither UTF-8, UTF-16 nor Windows-1252.
        shape: The expected rows and columns, say of the labels. It settles the order of the axes.
        bands: The expected number of bands, say of a model. It settles that order too.
        dark: A camera's scan with the shutter closed, to subtract.
        white: Its scan of a white panel. With both, values are ``(raw - dark) / (white - dark)``.
            References that lie beside a scan are found by name, and ``"none"`` leaves one out.
    """
    centres, widths = None, None
    if isinstance(wavelengths, str | Path):
        centres, widths = read_wavelengths(Path(wavelengths), encoding)
    elif wavelengths is not None:
        centres = np.asarray(wavelengths, float).ravel()
    expected = bands if centres is None else len(centres)
    hints = Hints(
        variable, axes, shape, expected, nodata, encoding=encoding, keep_flagged=keep_flagged
    )
    given = {shade: s for shade, s in {"dark": dark, "white": white}.items() if s is not None}
    scene = open_image(path, hints, given)
    if centres is not None:
        source = wavelengths if isinstance(wavelengths, str | Path) else "The list"
        scene = _with_users_wavelengths(scene, centres, widths, source)
    return scene if drop_bands is None else without_bands(scene, drop_bands)


def _with_users_wavelengths(
    scene: Scene, centres: np.ndarray, widths: np.ndarray | None, source: str | Path
) -> Scene:
    scene = replace(without_wavelength_notes(scene), wavelengths=None, widths=None)
    scene = with_wavelengths(scene, centres, widths)
    if scene.wavelengths is None:
        raise InputError(
            f"{source} gives {len(centres)} values from {min(centres, default=0):g} to "
            f"{max(centres, default=0):g}, and {scene.name} has {scene.bands} bands. Give one "
            "wavelength a band, in nanometres or micrometres."
        )
    return scene


def open_image(image: Image, hints: Hints, references: dict[str, Image] | None = None) -> Scene:
    """``references`` are the user's dark and white scans."""
    references = references or {}
    if not is_path(image):
        name = "the label array" if hints.labels else "the cube"
        if is_xarray(image):
            image = from_xarray(name, image, hints)
        scene = image if isinstance(image, Scene) else Scene.from_array(image, name=name)
        return _corrected(with_users_nodata(scene, hints), hints, references)
    refuse_address(image)
    with unpacked(Path(image)) as (path, folder):
        plain = path.is_dir() and not (hints.labels or is_store(path))
        if scans := scans_in(path) if plain else []:
            path, scene = _captured(scans, hints)
        else:
            scene = _open_path(path, hints)
        if not hints.labels:
            scene, references = _with_found(scene, path, hints, references, alone=not scans)
        scene = _corrected(scene, hints, references)
    return scene if folder is None else _holding(scene, folder, Path(image))


def _open_path(path: Path, hints: Hints) -> Scene:
    path = innermost(path) if path.is_dir() else folder_of(path)
    if path.is_dir() and not (hints.labels or is_store(path) or images_in(path)):
        homes = {file.parent for file in path.rglob("*") if is_metadata(file)}
        path = homes.pop() if len(homes) == 1 else path  # a product among its order's papers
    if not hints.labels and (scene := product_in_files(path, read_file, hints)):
        return scene
    if path.is_dir() and not is_store(path):
        return read_folder(path, _open_path, hints)
    flags = {} if hints.labels or hints.keep_flagged else flags_beside(path)
    return with_flag_files(read_file(path, hints), flags, read_file)


def _captured(scans: list[Path], hints: Hints) -> tuple[Path, Scene]:
    named = matching(scans, hints.variable)
    scan, *others = named or scans
    if others:
        raise InputError(
            f"{scan.parent} holds several scans: {listing(s.name for s in (scan, *others))}. Name "
            "one with `variable`, or give their files."
        )
    scene = read_file(scan, hints._replace(variable=None) if named else hints)
    tables = beside(scan, [f"wavelength{end}" for end in ("s.csv", "s.txt", ".csv", ".txt")])
    if scene.wavelengths is None and tables:
        scene = with_wavelengths(scene, *read_wavelengths(tables[0], hints.encoding))
        scene = scene.noting(f"Looked for the wavelengths in {tables[0].name}.")
    return scan, scene


def _with_found(
    scene: Scene, path: Path, hints: Hints, given: dict[str, Image], *, alone: bool
) -> tuple[Scene, dict[str, Image]]:
    """Adds the references beside the scan. ``alone`` says that its file was given, not its folder.

    A reference that is not named after the scan may be meant for others, so it has to fit.
    """
    references = dict(given)
    for shade, found in references_beside(path).items():
        first, files = found[0], [path.with_name(reference.name) for reference in found]
        if shade in given or (alone and given and not first.named):
            continue
        if not first.named:
            scans = (_reference(file, scene, hints) for file in files)
            fitting = next((s for s in scans if same_bands(s, scene) or not alone), None)
            if fitting is None or is_corrected(scene, fitting):
                why = "is for raw counts" if fitting else "was taken with other bands"
                scene = scene.noting(f"Did not apply {first.name}, which {why}.")
                continue
        if len(files) > 1 or (first.taken and not first.named):
            raise InputError(
                f"{path} has no {shade} reference that is clearly its own. Give one of "
                f"{listing(f.name for f in files)} to `{shade}`, or `{shade}='none'` to go without."
            )
        references[shade] = files[0]
    return scene, references


def _corrected(scene: Scene, hints: Hints, references: dict[str, Image]) -> Scene:
    scene = with_dark_zeros(scene) if hints.keep_flagged else scene
    wanted = {shade: s for shade, s in references.items() if not (is_path(s) and str(s) == _NONE)}
    return corrected(scene, {shade: _reference(s, scene, hints) for shade, s in wanted.items()})


def _reference(image: Image, scene: Scene, hints: Hints) -> Scene:
    """It may also be one spectrum, or one line that is saved as a picture of columns by bands."""
    if is_path(image) and Path(image).suffix == ".npy":
        (array,) = variables_of(Path(image), "NumPy")
        if len(array.shape) == 1:
            return Scene.from_array(array.whole()[None, None], name=str(image))
    if getattr(image, "ndim", 0) == 1:
        image = np.asanyarray(image).reshape(1, 1, -1)
    own = Hints(axes=hints.axes, bands=scene.bands, encoding=hints.encoding, keep_flagged=True)
    scan = open_image(image, own, dict.fromkeys(SHADES, _NONE))
    if scan.bands == 1 < scene.bands and {*scan.shape} == {scene.cols, scene.bands}:
        line = scan.read()[..., 0]
        return Scene.from_array((line if scan.rows == scene.cols else line.T)[None], name=scan.name)
    return scan


def _holding(scene: Scene, folder: TemporaryFolder, archive: Path) -> Scene:
    """Under the archive's name, and keeping its content on disk for as long as it is in use."""

    def read(window: Window, _: TemporaryFolder = folder) -> np.ndarray:
        return scene.reader(window)

    notes = tuple(note.replace(str(folder.path), str(archive)) for note in scene.notes)
    said = "Unpacked it to a temporary folder."
    return replace(scene, name=str(archive), reader=read, notes=(*notes, said))
