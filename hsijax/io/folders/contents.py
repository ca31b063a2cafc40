"""Which files of a folder are the image, and whether they lie side by side or band on band."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

from hsijax.errors import InputError, listing
from hsijax.io.files.siblings import header_of, visible
from hsijax.io.folders.tiles import joined_tiles
from hsijax.io.products.flags import flag_files, is_ancillary, with_flag_files
from hsijax.scene import Scene
from hsijax.scene.arrays.band_stack import are_detectors, on_same_ground, stack
from hsijax.scene.arrays.flags import with_dark_zeros
from hsijax.scene.arrays.layout import Hints
from hsijax.scene.arrays.scenes import with_band_names
from hsijax.scene.band_names import band_number, before_band, in_order, series, short_names

Opener = Callable[[Path, Hints], Scene]

PICTURES = (".png", ".bmp", ".pgm", ".jpg", ".jpeg")
#: Files of the first kind that a folder has are its images. Pictures are more often previews.
_KINDS = (
    (".tif", ".tiff", ".geotiff", ".hdr", ".img", ".jp2", ".nc", ".lan", ".gis"),
    (".h5", ".he5", ".hdf5", ".nc4", ".pix", ".mat", ".npy", ".npz", ".zarr", ".vrt", ".asc"),
    PICTURES,
)
_PICTURE_BANDS = 4


def images_in(folder: Path) -> list[Path]:
    return next(iter(images_by_kind(folder)), [])


def images_by_kind(folder: Path) -> list[list[Path]]:
    entries = [path for path in visible(folder) if path.is_file() or path.suffix == ".zarr"]
    kinds = []
    for suffixes in _KINDS:
        files = [path for path in entries if path.suffix.lower() in suffixes]
        described = {header_of(path) for path in files if path.suffix.lower() != ".hdr"}
        kinds.append([path for path in files if path not in described])
    return [files for files in kinds if files]


def matching(files: list[Path], pattern: str | None) -> list[Path]:
    """Those that ``variable`` names: by name, by a pattern, or several with commas between."""
    words = [word.strip() for word in pattern.split(",")] if pattern else []
    found = (f for w in words for f in files if fnmatchcase(f.name, w) or fnmatchcase(f.stem, w))
    return list(dict.fromkeys(found))


def read_folder(folder: Path, open_file: Opener, hints: Hints) -> Scene:
    kinds = images_by_kind(folder)
    if not kinds:
        inside = listing(entry.name for entry in visible(folder)) or "nothing"
        raise InputError(
            f"{folder} holds no image or product directly in it, only {inside}. Give the folder "
            "that holds one, or a file."
        )
    every = [file for files in kinds for file in files]
    if named := matching(every, hints.variable):
        hints, kinds = hints._replace(variable=None), [named]
    elif not hints.labels:
        kinds = [[file for file in files if not is_ancillary(file)] or files for files in kinds]
    scenes = _opened(kinds[0], open_file, hints)
    # A lone mask does not outweigh a set of bands in another format.
    lone = len(scenes) < 3 and all(scene.bands <= _PICTURE_BANDS for scene in scenes.values())
    if lone and not hints.labels and len(most := max(kinds, key=len)) > _PICTURE_BANDS:
        scenes = _opened(most, open_file, hints)
    read = list(scenes) if named or hints.labels else _image(folder, scenes)
    one_each = hints.labels and not hints.layered
    tiles, others = [], [file for file in every if file not in read]
    for files in [[file] for file in read] if one_each else _by_ground(read, scenes):
        stacks = _stacked(folder, {file: scenes[file] for file in files}, bool(named))
        if hints.keep_flagged:
            stacks = list(map(with_dark_zeros, stacks))
        elif len(stacks) < len(files) and not hints.labels:  # a file a band
            flags = flag_files(others, files[0])
            stacks = [with_flag_files(stacks[0], flags, open_file)]
            others = [file for file in others if file not in flags]
        tiles += stacks
    unread = listing(file.name for file in others)
    note = f"Did not read {unread}. {hints.setting} names the files, also by a pattern."
    return joined_tiles(folder, tiles).noting(*[note] * bool(others))


def _opened(files: list[Path], open_file: Opener, hints: Hints) -> dict[Path, Scene]:
    return {file: open_file(file, hints._replace(part=len(files) > 1)) for file in files}


def _image(folder: Path, scenes: dict[Path, Scene]) -> list[Path]:
    """Cubes rather than their masks and previews; else the single bands that form a series."""
    if cubes := [file for file, scene in scenes.items() if scene.bands > _PICTURE_BANDS]:
        # A file that lies elsewhere may be a tile that lacks bands, which is refused later.
        placed = [file for file, scene in scenes.items() if scene.georeference.transform]
        apart = (f for f in placed if not any(on_same_ground(scenes[f], scenes[c]) for c in cubes))
        return sorted([*cubes, *apart]) if cubes[0] in placed else cubes
    planes = {file.stem: file for file, scene in scenes.items() if scene.bands == 1}
    numbered = [file for stem, file in planes.items() if band_number(stem) is not None]
    if numbered and all(len(own) > 1 for own in _by_ground(numbered, scenes)):
        kinds = Counter(before_band(file.stem) for file in numbered)  # such as `SR_` and `ST_`
        return [f for f in numbered if 2 * kinds[before_band(f.stem)] > max(kinds.values())]
    found = sorted(series(list(planes)).items(), key=lambda item: -len(item[1]))
    if len(found) > 1 and 2 * len(found[1][1]) > len(found[0][1]):
        sets = listing(f"'{pattern}' ({len(names)} files)" for pattern, names in found)
        if on_same_ground(*(scenes[planes[names[0]]] for _, names in found[:2])):
            raise InputError(f"{folder} holds several sets: {sets}. Give one to `variable`.")
    bands = [planes[stem] for stem in found[0][1]] if found else []
    if len(bands) > 2 and len(_by_ground(bands, scenes)) == 1:
        return bands
    return list(scenes)


def _by_ground(files: list[Path], scenes: dict[Path, Scene]) -> list[list[Path]]:
    """Only files whose middles are near are compared, as there may be thousands of tiles."""
    grounds: dict[Path, list[Path]] = {}
    middles: dict[Path, complex] = {}
    for file in files:
        scene = scenes[file]
        grid = scene.georeference.transform
        middles[file] = complex(*grid @ (scene.cols / 2, scene.rows / 2)) if grid else 0j
        reach = 100 * abs(grid.determinant) ** 0.5 if grid else 1
        near = (first for first in grounds if abs(middles[first] - middles[file]) < reach)
        first = next((f for f in near if on_same_ground(scenes[f], scene)), file)
        grounds.setdefault(first, []).append(file)
    return list(grounds.values())


def _stacked(folder: Path, scenes: dict[Path, Scene], named: bool) -> list[Scene]:
    """One cube of files that cover the same ground, or the files themselves if they are none."""
    files = sorted(scenes, key=lambda file: in_order(file.stem))
    parts = [scenes[file] for file in files]
    planes = all(part.bands == 1 for part in parts)
    if len(parts) == 1 or not (planes or named or are_detectors(parts)):
        return list(scenes.values())
    files = files if planes else list(scenes)
    by_band: dict[object, Path] = {}
    for file in sorted(files, key=lambda file: -scenes[file].rows):
        number = band_number(file.stem)
        first = by_band.setdefault(file if number is None else number, file)
        alike = first != file and scenes[first].shape == scenes[file].shape
        if alike and (before_band(first.stem) == before_band(file.stem) or not planes):
            by_band[file] = file  # such as `B3N` and `B3B`
        elif alike:
            raise InputError(
                f"{first.name} and {file.name} in {folder} are the same band of the same ground. "
                "Give a pattern for one set of files to `variable`, such as '*_SR_B*'."
            )
    kept = [file for file in files if file in by_band.values()]
    parts = with_band_names([scenes[f] for f in kept], short_names([f.stem for f in kept]))
    scene = stack(str(folder), parts, f"{len(parts)} {parts[0].format} files")
    order = "wavelength" if scene.wavelengths is not None else "their names"
    notes = [f"Read {kept[0].name} to {kept[-1].name} as one cube, in order of {order}."]
    if coarser := [file.name for file in files if file not in kept]:
        notes.append(f"Did not read {listing(coarser)}, as those bands have finer files.")
    return [replace(scene, notes=(*notes, *scene.notes))]
