"""A scene from named arrays, with whatever those beside the cube say about it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hsijax.errors import InputError
from hsijax.scene.arrays import spectral
from hsijax.scene.arrays.band_stack import are_detectors, named_band, stack
from hsijax.scene.arrays.cf_values import masked, unapplied
from hsijax.scene.arrays.coordinates import place_of
from hsijax.scene.arrays.flags import flag_layers, without_flagged
from hsijax.scene.arrays.image_choice import ambiguous, choose, unread
from hsijax.scene.arrays.layout import Hints, lay_out
from hsijax.scene.arrays.variables import Variable, as_text
from hsijax.scene.band_names import band_number
from hsijax.scene.cubes import Scene
from hsijax.scene.wavelengths import from_band_names, with_wavelengths
from hsijax.scene.windows import Window


def from_variables(name: str, format: str, variables: Sequence[Variable], hints: Hints) -> Scene:
    """The one array that can be the image, or several that are its bands or its detectors."""
    chosen, sure = choose(name, variables, hints)
    taken = {*chosen}
    beside = [v for v in variables if v not in taken]
    try:
        parts = scenes_of(name, format, chosen, beside, hints)
    except InputError:
        if sure:
            raise
        raise ambiguous(name, chosen, hints) from None
    if not (sure or (are_detectors(parts) and len({part.shape for part in parts}) == 1)):
        raise ambiguous(name, chosen, hints)
    scene, titles = parts[0], [variable.name.rpartition("/")[2] for variable in chosen]
    layers = flag_layers(scene, beside, hints)
    others = unread(chosen, [v for v in variables if v not in layers])
    if len(parts) > 1:
        scene = stack(name, with_band_names(parts, titles), format)
        read = f"Read the {len(parts)} variables '{titles[0]}' to '{titles[-1]}' as one cube."
        scene = replace(scene, notes=(read, *scene.notes))
    elif others and not hints.variable:
        scene = replace(scene, notes=(f"Read the variable '{chosen[0].name}'.", *scene.notes))
    return scene if hints.labels else without_flagged(scene, [*layers.values()]).noting(*others)


def scenes_of(
    name: str, format: str, cubes: Sequence[Variable], variables: Sequence[Variable], hints: Hints
) -> list[Scene]:
    """One for each of the ``cubes``, as its attributes and the other ``variables`` describe it."""
    scenes, places = [], {}  # each grid is placed once, as many bands may share it
    for cube in cubes:
        plain, nodata = masked(cube, hints.nodata)
        scene, axes = lay_out(name, plain, variables, hints, matlab="MATLAB" in format)
        if (grid := (axes[:2], scene.shape)) not in places:
            places[grid] = place_of(cube, *grid, variables)
        place, notes = places[grid]
        scene = replace(scene, dtype=plain.dtype.name, nodata=nodata, georeference=place)
        scene = _with_scale(scene.noting(*notes), cube)
        scene.read(Window(0, 0, 1, 1))  # a claim that the file cannot hold fails here
        scene = _with_bands(scene, cube, variables, axes[2:], hints)
        scenes.append(replace(scene, format=format, class_names=_class_names(cube)))
    return scenes


def with_band_names(parts: Sequence[Scene], titles: Sequence[str]) -> list[Scene]:
    """Single bands with these names, and the wavelengths in them if the bands have none."""
    parts = list(map(named_band, parts, titles))
    numbered = any(band_number(title) is not None and "nm" not in title for title in titles)
    centres, unit = from_band_names(titles)
    if numbered or not centres or any(p.bands > 1 or p.wavelengths is not None for p in parts):
        return parts
    if not unit and not (np.median(centres) >= 300 or any(centre % 1 for centre in centres)):
        return parts
    pairs = zip(parts, centres, strict=True)
    said = "Took the wavelengths from the names."
    return [with_wavelengths(part, [centre], None, unit).noting(said) for part, centre in pairs]


def _class_names(cube: Variable) -> dict[int, str]:
    """CF's way to name classes."""
    ids, names = cube.numbers("flag_values"), cube.text("flag_meanings").split()
    if ids is None or len(ids) != len(names) or not np.isfinite(ids).all():
        return {}
    return dict(zip(map(int, ids), names, strict=True))


def _with_scale(scene: Scene, cube: Variable) -> Scene:
    applied = {}
    for key in ("scale_factor", "add_offset"):
        if (values := cube.numbers(key)) is not None and len(values) in (1, scene.bands):
            applied[key] = np.resize(values, scene.bands)
    stated = cube.attributes if applied else cube.inherited | cube.attributes
    scene = replace(scene, scale=applied.get("scale_factor"), offset=applied.get("add_offset"))
    return scene.noting(*unapplied((k, as_text(v)) for k, v in stated.items() if k not in applied))


def _with_bands(
    scene: Scene, cube: Variable, variables: Sequence[Variable], axis: Sequence[str], hints: Hints
) -> Scene:
    """Names are a coordinate of text, or the ``long_name`` that rioxarray gives each band."""
    bands = scene.bands
    own = (v for v in variables if v.name in axis and v.dtype.kind in "OSUT" and v.size == bands)
    names = np.ravel(next((v.whole() for v in own), cube.attributes.get("long_name", ())))
    if len(names) == bands > 1:
        scene = replace(scene, band_names=tuple(map(as_text, names)))
    if (good := spectral.per_band(cube, variables, spectral.GOOD_BANDS, bands)) is not None:
        scene = replace(scene, bad_bands=tuple(np.flatnonzero(good == 0).tolist()))
    listed = spectral.centres(cube, variables, *axis)
    if fitting := [found for found in listed if len(found.values) == bands]:
        widths = spectral.per_band(cube, variables, spectral.WIDTHS, bands)
        return with_wavelengths(scene, fitting[0].values, widths, fitting[0].unit)
    if listed and bands > 1 and not hints.labels:
        return with_wavelengths(scene, listed[0].values)  # for its note
    centres, unit = from_band_names(scene.band_names)
    return with_wavelengths(scene, centres, None, unit)
