"""A folder of chips: ``train``, ``val`` and ``test``, each with ``images`` and ``masks``."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hsijax.errors import InputError, listing, worded
from hsijax.io.files.siblings import visible
from hsijax.io.folders.contents import PICTURES, images_by_kind
from hsijax.io.inputs.cube_files import CubeFile, cube_name
from hsijax.io.inputs.label_files import files_by_name, label_files_in
from hsijax.io.inputs.reader import Reader
from hsijax.pipeline.chips import Chips
from hsijax.scene import Labels, Scene
from hsijax.scene.mask_checks import IGNORE_IDS, TAKEN_FOR_BACKGROUND

_PARTS = ("train", "training"), ("val", "valid", "validation"), ("test", "testing")


@dataclass(frozen=True)
class MaskFile:
    """A path that reads its labels when it is called with their scene."""

    path: Path
    reader: Reader
    notes: set[str] = field(default_factory=set, compare=False)  # of what was inferred

    def __call__(self, scene: Scene, **options: Any) -> Labels:
        labels = self.reader.read(self.path, scene, **options)
        self.notes.update(labels.notes)
        return labels


def holds_chips(folder: Path) -> bool:
    return _inside(folder, *_PARTS[0]) is not None


def read_chips(
    folder: str | Path, *, reader: Reader | None = None, transductive: bool = False
) -> Chips:
    """Read a folder with ``train``, ``val`` and ``test``, each with ``images`` and ``masks``.

    Only ``train`` is needed. Every chip is checked, and none stays in memory.

    Args:
        reader: The options for reading, such as ``Reader(unlabelled=[255])``.
        transductive: Let the test chips' spectra join the statistics that need no labels.
    """
    folder, reader = Path(folder), reader or Reader()
    if not holds_chips(folder):
        raise InputError(
            f"{folder} has no folder train. Give one that holds train, val and test, each with "
            "the folders images and masks."
        )
    found = [_pairs(part) if (part := _inside(folder, *names)) else {} for names in _PARTS]
    if bare := [image for pairs in found for image, mask in pairs.items() if mask is None]:
        raise InputError(
            f"These chips have no mask: {listing(bare, 20)}. Put a file with the chip's name in "
            "the folder masks beside images. Or move the chip out, and map it with `predict`."
        )
    train, validation, test = (
        [
            (CubeFile(image, reader, mask), MaskFile(mask, reader))
            for image, mask in own.items()
            if mask
        ]
        for own in found
    )
    chips = Chips.of(train, validation, test, name=str(folder), transductive=transductive)
    _settle_background(train + validation + test, folder, reader)
    return chips


def _inside(folder: Path, *names: str) -> Path | None:
    """The first of these folders that it holds and that is not empty, in any case of letters."""
    entries = visible(folder) if folder.is_dir() else []
    found = (own for name in names for own in entries if own.name.lower() == name and own.is_dir())
    return next(filter(visible, found), None)


def _pairs(part: Path) -> dict[Path, Path | None]:
    """By name. If no mask is named after a chip, by the numbers in the names."""
    images, masks = _inside(part, "images"), _inside(part, "masks", "labels")
    if images is None and masks is None and not images_by_kind(part):
        return {}
    if images is None:
        raise InputError(f"{part} has no chips in a folder images. Put them there, beside masks.")
    files = [file for kind in images_by_kind(images) for file in kind]
    cubes = {file.stem for file in files if file.suffix.lower() not in PICTURES}
    previews = {file for file in files if file.suffix.lower() in PICTURES and file.stem in cubes}
    chips = sorted({*files, *filter(Path.is_dir, visible(images))} - previews)
    if masks is None or not chips:
        return dict.fromkeys(chips)
    if named := files_by_name(masks, chips):
        return dict(zip(chips, named, strict=True))
    files = label_files_in(masks)
    by_number = {_numbers(file): file for file in files}
    if len(by_number) < len(files) or len(set(map(_numbers, chips))) < len(chips):
        return dict.fromkeys(chips)
    return {chip: by_number.get(_numbers(chip)) for chip in chips}


def _numbers(file: Path) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", cube_name(file))))


def _settle_background(
    pairs: list[tuple[CubeFile, MaskFile]], folder: Path, reader: Reader
) -> None:
    """One value marks no label in all masks, though each mask may hold only some of the values."""
    notes = sorted({note for _, mask in pairs for note in mask.notes})
    reader.note(f"The masks of {folder}: {note}" for note in notes)
    if reader.get("unlabelled") is not None:
        return
    marks = [k for k in IGNORE_IDS if k >= 255]
    zeros = (mask.path for cube, mask in pairs if 0 in mask(cube(), unlabelled=marks).classes)
    if (first := next(zeros, None)) is None:
        return
    if marked := next((m.path for _, m in pairs if TAKEN_FOR_BACKGROUND in "".join(m.notes)), None):
        raise InputError(
            f"{marked} seems to mark no label with 255 or its like, but {first} holds 0. If 0 is a "
            "class, give `unlabelled=[255]`, or that mask's own mark. If both mark no label, also "
            "add `unlabelled=[0]`."
        )
    note = f"In {folder}, 0 marks no label. If it is a class, give `unlabelled=[-1]`."
    reader.note([worded(note)])
