"""The cubes that a command names, each with its labels and its folder among the results."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from hsijax.cli.common.inputs import Inputs
from hsijax.cli.common.wildcards import SIDECARS
from hsijax.errors import InputError, listing, own_warnings, warn
from hsijax.io.files.siblings import header_of, visible
from hsijax.io.folders.contents import PICTURES
from hsijax.io.labels.class_lists import EXPORTED_MASKS, SIDE_FILES
from hsijax.pipeline.shared_labels import SharedLabels, UnplacedError
from hsijax.report.cube_folders import cube_name, folder_names
from hsijax.scene import Labels, Scene
from hsijax.scene.identity import UnmatchedError

Reader = Callable[..., Labels | None]


@dataclass
class Entry:
    path: Path
    folder: str
    inputs: Inputs
    files: dict[str, Path | None]  # of labels, by their option
    readers: dict[str, Reader | None]
    bands: int | None

    @property
    def test(self) -> Reader | None:
        return self.readers["test-labels"]

    def open(self) -> Scene:
        return self.inputs.open_scene(self.path, shape=self._shape, bands=self.bands)

    def used(self, scene: Scene) -> list[Labels]:
        """Its training and validation labels."""
        readers = (self.readers.get(option) for option in ("labels", "validation-labels"))
        return [own for read in readers if read and (own := read(scene))]

    @cached_property
    def _shape(self) -> tuple[int, int] | None:
        labels, shared = self.files.get("labels"), self.readers.get("labels")
        return (
            None if not labels or isinstance(shared, SharedLabels) else self.inputs.shape_of(labels)
        )


def entries_of(
    cubes: Sequence[Path],
    inputs: Inputs,
    labels: Mapping[str, Sequence[Path] | None],
    bands: int | None = None,
) -> list[Entry]:
    """``labels`` holds the values of each option that names some."""

    def read(path: Path, scene: Scene, **options: Any) -> Labels:
        found = inputs.open_labels(path, scene, **options)
        inputs.notes += [f"{found.name}: {text}" for text in found.notes]
        return found

    entries = [
        Entry(*own, inputs, {}, {}, bands) for own in zip(cubes, folder_names(cubes), strict=True)
    ]
    for option, paths in labels.items():
        files = _one_each(option, paths or [], cubes)
        shared = SharedLabels(paths[0], read) if paths and files is None else None
        for entry, file in zip(entries, files or [*(paths or ())] * len(cubes), strict=True):
            entry.files[option] = file
            entry.readers[option] = shared or (partial(read, file) if file else None)
    return entries


def check_tests(entries: Sequence[Entry], like: Labels) -> None:
    """Before any cube is mapped, refuse on the first two what would hold for all.

    Any other fault is a cube's own, and loses only its map.
    """
    entries[0].inputs.check_unlabelled(like)
    for entry in [entry for entry in entries if entry.test][:2]:
        try:
            with own_warnings(quiet=True):
                entry.test(entry.open(), like=like)  # type: ignore[misc]
        except (UnplacedError, UnmatchedError):
            raise
        except InputError:
            continue


def _one_each(
    option: str, paths: Sequence[Path], cubes: Sequence[Path]
) -> list[Path | None] | None:
    """Or ``None``, for one file that serves all."""
    files = [None if str(path) == "none" and not path.exists() else path for path in paths]
    if missing := [path for path in files if path and "://" not in str(path) and not path.exists()]:
        raise InputError(f"--{option}: {listing(missing)} does not exist. Check the path.")
    if files in ([], [None]):
        return [None] * len(cubes)
    if len(files) == len(cubes) > 1:
        _require_order(option, files, cubes)
        return files
    if len(files) > 1:
        raise InputError(
            f"There are {len(cubes)} cubes, and --{option} is given {len(files)} times. Give it "
            "once for all, or once for each cube in their order, with none for one that has none."
        )
    return _by_name(paths[0], cubes) if paths[0].is_dir() else None


def _named_after(file: Path, names: Sequence[str]) -> str:
    starts = (name for name in names if re.match(re.escape(name) + r"[\W_]", file.name, re.I))
    return max(starts, key=len, default="")


def _require_order(option: str, files: Sequence[Path | None], cubes: Sequence[Path]) -> None:
    """A file that is not repeated is for the cube that it is named after, if any."""
    names = [*map(cube_name, cubes)]
    for file, name in zip(files, names, strict=True):
        if (
            file
            and files.count(file) == 1
            and (other := _named_after(file, names)) not in ("", name)
        ):
            raise InputError(
                f"--{option} {file} is named after the cube {other}, but its turn is that of "
                f"{name}. Give the files in the order of the cubes, or rename it."
            )


def _by_name(folder: Path, cubes: Sequence[Path]) -> list[Path | None] | None:
    """From a folder whose files are named after the cubes, as in ``scan7_labels.png``."""
    names, given = [*map(cube_name, cubes)], {cube.resolve() for cube in cubes}
    found: dict[str, list[Path]] = {name: [] for name in [*names, ""]}
    for file in visible(folder / EXPORTED_MASKS if (folder / EXPORTED_MASKS).is_dir() else folder):
        header = header_of(file) if file.is_file() and file.suffix.lower() != ".hdr" else None
        part = file.name.lower().endswith((*SIDECARS, ".dbf", ".clr")) or file.name in SIDE_FILES
        part |= file.suffix.lower() in PICTURES and file.with_suffix(".json").is_file()  # LabelMe's
        if not (part or header) and file.resolve() not in given:
            found[_named_after(file, names)].append(file)
    others, kinds = found.pop(""), {file.suffix for own in found.values() for file in own}
    if not kinds:
        return None
    if doubtful := [
        name for name, own in found.items() if own and len(own) * names.count(name) > 1
    ]:
        raise InputError(
            f"The files of {folder} cannot be paired by name with the cubes {listing(doubtful)}: "
            "each needs one file, and a name of its own. Repeat the option, once for each cube."
        )
    _account_for([f for f in others if f.suffix in kinds], [n for n in names if not found[n]])
    return [next(iter(found[name]), None) for name in names]


def _account_for(unpaired: Sequence[Path], unlabelled: Sequence[str]) -> None:
    """Refuse a file that seems meant for a cube without one, as ``mask_scan07`` for ``scan7``."""

    def words(name: str) -> str:
        found = re.findall(r"\d+|[^\W\d_]+", name.casefold())
        return f" {' '.join(word.lstrip('0') or '0' for word in found)} "

    spelled = {name: words(name) for name in unlabelled}
    for file in unpaired:
        stem = words(file.stem)
        if name := next((name for name, own in spelled.items() if own in stem), None):
            raise InputError(
                f"{file} may be meant for the cube {name}, but its name does not start with the "
                f"cube's. Rename it to {name}_labels{file.suffix}, or move it out of the folder."
            )
    if unpaired:
        warn(
            f"In {unpaired[0].parent}, these files are named after none of the cubes, and are not "
            f"used: {listing(file.name for file in unpaired)}."
        )
