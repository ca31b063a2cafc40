"""Read any product of ``sensors.py`` by its description."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from hsijax.errors import InputError, listing
from hsijax.io.files.markup import parse_groups, read_xml, root_tag
from hsijax.io.files.siblings import visible
from hsijax.io.products.facts import Fact, Facts, NotStatedError, Stated
from hsijax.io.products.flags import FLAGS, flag_files, with_flag_files
from hsijax.io.products.sensors import PRODUCTS, Product
from hsijax.io.rasters.gdal import is_grid
from hsijax.scene import Scene, Window
from hsijax.scene.arrays.band_stack import named_band, stack
from hsijax.scene.arrays.flags import (
    flag_layers,
    without_background,
    without_flagged,
    without_saturated,
)
from hsijax.scene.arrays.image_choice import called, unread
from hsijax.scene.arrays.layout import Hints
from hsijax.scene.arrays.scenes import scenes_of
from hsijax.scene.arrays.variables import Variable
from hsijax.scene.band_names import in_order
from hsijax.scene.wavelengths import with_wavelengths, without_wavelength_notes
from hsijax.storage.text import read_text

_IMAGES = (".tif", ".tiff", ".geotiff", ".jp2", ".jpeg2000", ".bsq", ".bil", ".bip")
_LACKING = {
    "wavelengths": "it has no wavelengths",
    "scale": "its values are as stored",
    "offset": "no offset was added",
    "place": "it may have no place",
}


def product_in_arrays(
    path: Path, format: str, variables: Sequence[Variable], hints: Hints
) -> Scene | None:
    """``None`` if the file is no product, or if ``variable`` names something else in it."""
    cubes = {v.name: v for v in variables if v.numeric and len(v.shape) == 3}
    for product in (product for product in PRODUCTS if not product.metadata):
        if (parts := _parts(product, cubes)) and hints.variable:
            try:  # its own first, as PRISMA has others of the same names
                chosen = called(str(path), hints.variable, [cubes[n] for n in parts.values()])
            except InputError:
                chosen = called(str(path), hints.variable, variables)
            parts = _parts(product, [v.name for v in chosen if v.name in cubes])
            parts = parts if len(parts) == len(chosen) else {}
        if not parts:
            continue
        facts = [Facts(p, cube=cubes[name], variables=variables) for p, name in parts.items()]
        if product.mark and not facts[0].has(product.mark):
            continue
        own = hints if hints.axes != "auto" else hints._replace(axes=product.axes)
        read = [cubes[name] for name in parts.values()]
        scenes = scenes_of(str(path), format, read, variables, own)
        scene = _joined(path, product, scenes, facts, [*parts.values()])
        layers = flag_layers(scene, variables, own, FLAGS)
        others = unread([*read, *layers], variables)
        return without_flagged(scene, [*layers.values()]).noting(*others)
    return None


def product_in_files(
    path: Path, read_file: Callable[[Path, Hints], Scene], hints: Hints
) -> Scene | None:
    """By its folder, by its metadata, or by an image that holds a whole cube."""
    for product in (product for product in PRODUCTS if product.metadata):
        if not (metadata := _metadata_for(product, path)):
            continue
        facts = Facts(tree=_tree(metadata, hints.encoding))
        if product.mark and not facts.has(product.mark):
            continue
        files = _images_of(product, metadata)
        parts = _parts(product, [path.name] if path.is_file() and path != metadata else files)
        if not parts and path == metadata:
            raise InputError(
                f"{path} is the metadata of {product.name}'s product, but its images do not lie "
                "beside it. Give the whole product, as it was delivered."
            )
        if not (parts := _wanted(product, parts, facts, hints.variable, path)):
            continue
        if len(parts) > 1 and not (product.aligned or hints.variable):
            raise InputError(
                f"{path} is {product.name}'s level 1B, whose two detectors see different ground "
                "in the same pixel. Give `variable='VNIR'` or `variable='SWIR'`, or order level 1C."
            )
        own = hints._replace(variable=None, part=len(parts) > 1)
        scenes = [named_band(read_file(metadata.parent / parts[p], own), f"B{p}") for p in parts]
        stem = _stem(product, metadata) or ""
        names = [name.removeprefix(stem).strip("_") for name in parts.values()]
        stated = [replace(facts, part=part) for part in parts]
        flags = {} if hints.keep_flagged else flag_files(metadata.parent / name for name in files)
        scene = with_flag_files(_joined(path, product, scenes, stated, names), flags, read_file)
        if product.saturation and not hints.keep_flagged:
            with suppress(NotStatedError):
                scene = without_saturated(scene, np.max(_ask(product.saturation, stated[0])))
        read = {file.stem for file in (*map(Path, parts.values()), *flags)}
        left = [file.name for file in map(Path, files) if file.stem not in read]
        others = [name.removeprefix(stem).strip("_") for name in left]
        return scene.noting(f"Did not read {listing(others)}.") if others else scene
    return None


def product_files(path: Path) -> list[Path]:
    """The metadata and images of the product that a file belongs to, by their names alone."""
    found = ((p, _metadata_for(p, path)) for p in PRODUCTS if p.metadata)
    return [m.parent / name for p, m in found if m for name in (m.name, *_images_of(p, m))]


def is_metadata(path: Path) -> bool:
    return any(_stem(product, path) is not None for product in PRODUCTS)


def stated_wavelengths(path: Path, encoding: str | None) -> tuple[np.ndarray, np.ndarray] | None:
    """Centres and widths, if the file is metadata that lists those of a whole cube."""
    if not root_tag(path):
        return None
    facts = Facts(tree=read_xml(path, encoding))
    for product in (product for product in PRODUCTS if product.metadata):
        with suppress(NotStatedError):
            return _ask(product.wavelengths, facts), _ask(product.widths, facts)
    raise InputError(f"{path} lists no wavelengths that hsijax knows. Give a table of them.")


def _parts(product: Product, names: Iterable[str]) -> dict[str, str]:
    """Each part's array or file. Of several, the first by name, which is the finest."""
    ordered = sorted(names)
    for pattern in product.cubes:
        parts: dict[str, str] = {}
        for name in ordered:
            if found := re.search(f"(?:{pattern})$", name, re.IGNORECASE):
                parts.setdefault((found.groupdict().get("part") or "").upper(), name)
        if parts:
            return dict(sorted(parts.items(), key=lambda item: in_order(f"B{item[0]}")))
    return {}


def _wanted(
    product: Product, parts: dict[str, str], facts: Facts, variable: str | None, path: Path
) -> dict[str, str]:
    if not (variable and parts):
        return {p: n for p, n in parts.items() if not _ask(product.spare, replace(facts, part=p))}
    words = [word.strip().upper() for word in variable.split(",")]

    def is_named(part: str, word: str) -> bool:
        file = Path(parts[part].upper())
        names = (part, f"B{part}", f"B{part.lstrip('0')}", file.name, file.stem)
        return any(fnmatchcase(name, word) for name in names) or file.stem.endswith(f"_{word}")

    if missing := [word for word in words if not any(is_named(part, word) for part in parts)]:
        raise InputError(f"{path} has no band '{missing[0]}'. It has {listing(parts, 20)}.")
    return {part: name for part, name in parts.items() if any(is_named(part, w) for w in words)}


def _stem(product: Product, file: Path) -> str | None:
    found = re.fullmatch(product.metadata or "$^", file.name, re.IGNORECASE)
    return found["stem"] if found else None


def _metadata_for(product: Product, path: Path) -> Path | None:
    if path.is_file() and _stem(product, path) is not None:
        return path
    whole = bool(product.mark)  # each of its images is a cube
    if not (path.is_dir() or (whole and path.is_file() and _parts(product, [path.name]))):
        return None
    found: dict[str, Path] = {}
    for file in visible(path if path.is_dir() else path.parent):
        stem = _stem(product, file)
        if stem is not None and (path.is_dir() or path.name.startswith(stem)):
            found.setdefault(stem, file)
    if len(found) > 1 and not whole:
        names = listing(file.name for file in found.values())
        raise InputError(f"{path} holds several {product.name} products. Give one of {names}.")
    return next(iter(found.values())) if len(found) == 1 else None


def _images_of(product: Product, metadata: Path) -> list[str]:
    """Beside the metadata, or with no stem to know them by, anywhere below it."""
    stem, folder = _stem(product, metadata) or "", metadata.parent
    files = visible(folder) if stem else sorted(folder.rglob("*"))
    own = (f for f in files if f.name.startswith(stem) and not f.name.startswith("."))
    return [f.relative_to(folder).as_posix() for f in own if f.suffix.lower() in _IMAGES]


def _tree(metadata: Path, encoding: str | None) -> Element:
    if metadata.suffix.lower() == ".xml":
        return read_xml(metadata, encoding)
    text = read_text(metadata, encoding=encoding).text
    if metadata.suffix.lower() == ".json":  # the same groups, in another spelling
        text = re.sub(r'"(\w+)"\s*:\s*\{', r"\nGROUP=\1\n", text).replace("}", "\nEND_GROUP\n")
        text = re.sub(r'"(\w+)"\s*:\s*("[^"]*"|[^,\s]*),?', r"\n\1=\2\n", text)
    return parse_groups(metadata, text)


def _ask(fact: Fact, facts: Facts) -> Stated:
    return None if fact is None else facts[fact] if isinstance(fact, str) else fact(facts)


def _described(scene: Scene, product: Product, facts: Facts) -> Scene:
    """The scene with what the product states of it, and a note on what it should but does not."""
    facts, lacking = replace(facts, shape=scene.shape, bands=scene.bands), []

    def stated(key: str) -> Stated:
        try:
            with np.errstate(divide="raise", over="raise", invalid="raise"):
                return _ask(getattr(product, key), facts)
        except NotStatedError as missing:
            cause = f"Did not find {str(missing).replace('{part}', facts.part)}"
        except (ValueError, ArithmeticError):
            cause = f"Did not understand the {key} that it states"
        if key in _LACKING:
            lacking.append(f"{cause}, so {_LACKING[key]}.")
        return None

    def per_band(key: str) -> np.ndarray | None:
        values = stated(key)
        if values is not None and np.size(values) not in (1, scene.bands):
            raise InputError(
                f"{scene.name} has {scene.bands} bands, but its {product.name} metadata gives "
                f"{np.size(values)} values for the {key}. If bands were removed, move the image "
                "away from the metadata, and give `wavelengths`."
            )
        return None if values is None else np.resize(values, scene.bands).astype(float)

    if (scale := per_band("scale")) is not None and _holds_fractions(scene):
        lacking.append("Did not apply its scale, as its values are no longer whole numbers.")
    elif scale is not None:
        notes = tuple(note for note in scene.notes if not note.startswith("Did not apply"))
        scene = replace(scene, scale=scale, offset=per_band("offset"), notes=notes)
    if (centres := per_band("wavelengths")) is not None:
        scene = with_wavelengths(without_wavelength_notes(scene), centres, per_band("widths"), "nm")
    if scene.wavelengths is not None:
        empty = scene.wavelengths <= 0
        for gap in stated("gaps") or ():
            empty |= (gap.min() <= scene.wavelengths) & (scene.wavelengths <= gap.max())
        bad = {*scene.bad_bands, *np.flatnonzero(empty).tolist()}
        scene = replace(scene, bad_bands=tuple(sorted(bad)))
    if scene.nodata is None and (fill := stated("fill")) is not None:
        scene = replace(scene, nodata=float(np.ravel(fill)[0]))
        if scene.nodata == 0 and product.zero_is_dark:
            scene = without_background(scene)
    if scene.nodata == 0 and not product.zero_is_dark:
        scene = replace(scene, guess_fill=False)
    count, place = len(lacking), stated("place")
    if place and (place.swath or (place.transform and is_grid(place.transform))):
        notes = tuple(n for n in scene.notes if not n.startswith(("Did not place", "Of several")))
        scene = replace(scene, georeference=place, notes=notes)
    elif scene.georeference.kind:  # the image's own place serves, so none is lacking
        del lacking[count:]
    elif place:
        lacking.append(f"Did not understand the grid that it states, so {_LACKING['place']}.")
    return scene.noting(*lacking)


def _holds_fractions(scene: Scene) -> bool:
    """Products with a scale store whole numbers, so such an image was converted since."""
    middle = Window(scene.rows // 2, scene.cols // 2, 8, 8).intersect(scene.window)
    return np.dtype(scene.dtype).kind == "f" and bool((scene.reader(middle) % 1 > 0).any())


def _joined(
    path: Path, product: Product, scenes: list[Scene], facts: list[Facts], names: list[str]
) -> Scene:
    scenes = [_described(scene, product, own) for scene, own in zip(scenes, facts, strict=True)]
    format = f"{product.name} ({scenes[0].format})"
    scene = stack(str(path), scenes, format) if len(scenes) > 1 else scenes[0]
    parts = listing(name.rpartition("/")[2] for name in names) if len(names) < 4 else ""
    read = f"Read it as {product.name}'s product, from {parts or listing(scene.band_names, 13)}."
    return replace(scene, name=str(path), format=format, notes=(read, *scene.notes))
