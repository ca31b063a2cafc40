"""The lists of classes that programs write beside their masks."""

import re
from dataclasses import replace
from pathlib import Path

from hsijax.errors import ElsewhereError, InputError, listing
from hsijax.io.files.markup import read_xml
from hsijax.io.files.names import named_after
from hsijax.io.files.siblings import beside
from hsijax.io.files.tables import parse_table, plain
from hsijax.io.folders.contents import images_in
from hsijax.io.labels.options import LabelOptions
from hsijax.scene import Scene
from hsijax.scene.classes import ListedClass, class_number, is_background, is_colour, tidy
from hsijax.scene.identity import classes_of_map, listed_names
from hsijax.storage.text import read_text

#: LabelMe's and Roboflow's, in the mask's folder; CVAT's, LabelMe's and CamVid's, also above it.
_BESIDE = ["label_names.txt", "_classes.csv", "classes.csv", "classes.txt"]
_ABOVE = ["labelmap.txt", "class_names.txt", "label_colors.txt", "class_dict.csv"]
SIDE_FILES, EXPORTED_MASKS = (*_BESIDE, *_ABOVE), "SegmentationClass"
COLUMNS = (
    ("id", "classid", "value", "pixelvalue", "code", "index"),
    ("name", "classname", "class", "label"),
    ("colour", "color", "hex", "rgb"),
    *[(word, word[0]) for word in ("red", "green", "blue")],
)
_RGB = r"(?P<colour>\d+[ ,\t]+\d+[ ,\t]+\d+)"
_LINES = (
    rf"(?P<name>.+):{_RGB}:.*",  # CVAT's
    rf"(?P<id>\d+)[ ,\t]+{_RGB}(?:[ ,\t]+[\d.]+)*[ ,\t]+(?P<name>.+)",  # QGIS's and ITK-SNAP's
    rf"{_RGB}[ ,\t]+(?P<name>.+)",  # CamVid's
    r"(?P<id>\d+)[ ,;:=\t]+(?P<name>.+)",
)


def exported_mask(folder: Path, scene: Scene | None, *, alone: bool) -> Path | None:
    """The scene's mask in LabelMe's or CVAT's export. A scene ``alone`` takes a sole mask."""
    if (folder / "label_names.txt").is_file() and (folder / "label.png").is_file():
        return folder / "label.png"
    home = folder / EXPORTED_MASKS
    if not (masks := sorted(home.rglob("[!.]*.png")) or sorted(home.rglob("[!.]*.npy"))):
        return None
    cube, files = Path(scene.name if scene else ""), [str(m.relative_to(home)) for m in masks]
    own = named_after(cube, files) or (files if alone else [])
    if len(own) != 1:
        raise (InputError if own else ElsewhereError)(
            f"{home} has no single mask named after '{cube.stem}'. Give the one for it, of "
            f"{listing(files)}."
        )
    return home / own[0]


def list_beside(
    raster: Scene, path: Path, top: Path | None, options: LabelOptions
) -> tuple[Scene, list[ListedClass]]:
    """With the names of the nearest list. A picture's is also sought above it, up to ``top``."""
    mask = next(iter(images_in(path)), path) if path.is_dir() else path
    if raster.made_up is not None or raster.class_names:
        return raster, []
    files = beside(mask, [f"{mask.stem}.qml", f"{mask.stem}.clr", f"{mask.name}.clr", *SIDE_FILES])
    for folder in mask.absolute().parents[1:3] if mask.suffix.lower() in (".png", ".npy") else ():
        if not top or folder.is_relative_to(top):
            files += [file for name in _ABOVE if (file := folder / name).is_file()]
    for file in files:
        if listed := read_list(file, options.encoding):
            raster = raster.noting(f"Took the class names from {file.name}.")
            if file.suffix.lower() in (".qml", ".clr"):  # styles, which colour the ids anew
                colours = {k: colour for k, _, colour in listed if colour and k is not None}
                raster = replace(raster, class_colours=colours)
                listed = listed if raster.bands == 1 else []
            return with_list(raster, listed), listed
    return raster, []


def with_list(raster: Scene, listed: list[ListedClass]) -> Scene:
    if not listed or (raster.bands > 1 and not raster.band_classes):
        return raster
    ids = [*raster.class_colours, *raster.class_names, *(k for k, *_ in listed if k is not None)]
    return replace(raster, class_names=listed_names(classes_of_map(raster, ids), listed))


def read_list(path: Path, encoding: str | None) -> list[ListedClass]:
    rows = _from_style(path) if path.suffix.lower() == ".qml" else _from_text(path, encoding)
    listed = (listed_class(str(path), *row) for row in rows)
    return [own for own in listed if own.name and own.name != str(own.id)]


def listed_class(source: str, number: object, name: object, colour: object) -> ListedClass:
    """From cells as written. A colour is ``#rrggbb``, or three numbers."""
    digits, shade = (
        re.findall(r"\d+(?:\.\d*)?", tidy(colour)),
        re.search("#(\\w{6})", tidy(colour)),
    )
    if shade and is_colour(shade[0]):
        digits = list(bytes.fromhex(shade[1]))
    rgb = [int(float(value)) for value in digits[:3]]
    known = (rgb[0], rgb[1], rgb[2]) if len(rgb) == 3 and max(rgb) < 256 else None
    listed = ListedClass(class_number(tidy(number)), tidy(name).strip("\"'"), known)
    if listed.name and tidy(number) and listed.id is None and not (known and number == colour):
        raise InputError(f"{source} gives '{listed.name}' the id '{number}'. Give a whole number.")
    return listed


def _from_style(path: Path) -> list[tuple[object, object, object]]:
    """QGIS's. The stops of a ramp name values only if it is drawn for exact ones."""
    paths = ".//colorPalette/paletteEntry", ".//colorrampshader[@colorRampType='EXACT']/item"
    entries = (entry for own in paths for entry in read_xml(path).iterfind(own))
    return [(entry.get("value"), entry.get("label"), entry.get("color")) for entry in entries]


def _from_text(path: Path, encoding: str | None) -> list[tuple[object, object, object]]:
    def places(header: list[str]) -> list[int | None]:
        titles = [*map(plain, header)]
        return [next((titles.index(t) for t in own if t in titles), None) for own in COLUMNS]

    def is_header(cells: list[str]) -> bool:
        number, name, *colour = places(cells)
        return name is not None and any(place is not None for place in (number, *colour))

    text = read_text(path, encoding=encoding).text
    lines = [own for line in text.split("\n") if (own := line.strip()) and own[0] != "#"]
    if table := parse_table(path, text, is_header):
        if {"row", "x", "lon", "longitude"} & {*map(plain, table.header)}:  # it holds labels
            return []
        columns = (
            [""] * len(table.rows) if k is None else table.column(k) for k in places(table.header)
        )
        return [(k, name, " ".join(colour)) for k, name, *colour in zip(*columns, strict=True)]
    for form in _LINES:
        found = [match.groupdict() for line in lines if (match := re.fullmatch(form, line))]
        if len(found) == len(lines):
            return [(f.get("id", k), f["name"], f.get("colour")) for k, f in enumerate(found)]
        if 2 * len(found) > len(lines):
            odd = next(line for line in lines if not re.fullmatch(form, line))
            raise InputError(f"{path} lists classes, but '{odd}' is none. Correct that line.")
    # Bare names count from 0 only if the background leads them. Others may count from 1.
    names = [line for line in lines if line != "__ignore__"]
    return [(k, name, "") for k, name in enumerate(names) if is_background(names[0], 0)]
