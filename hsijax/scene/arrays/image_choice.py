"""Which arrays of a file are the image."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from hsijax.errors import InputError, listing, unknown
from hsijax.scene.arrays.coordinates import geolocation, is_degrees
from hsijax.scene.arrays.layout import Hints, is_list, is_unfolded, sides_of, stated_grid
from hsijax.scene.arrays.variables import Variable
from hsijax.scene.band_names import in_order, series

_LISTED = 20


def choose(name: str, variables: Sequence[Variable], hints: Hints) -> tuple[list[Variable], bool]:
    """The arrays to read, and whether they surely belong together."""
    arrays = [v for v in variables if v.numeric]
    if hints.variable is not None:
        return called(name, hints.variable, arrays, hints.setting), True
    if len(arrays) > 2:
        places = geolocation(arrays) or ()
        arrays = [v for v in arrays if v not in places]
    grid = stated_grid(arrays, hints)
    cubes = [v for v in arrays if len(sides_of(v)) == 3 or is_unfolded(v, grid)]
    planes = [v for v in arrays if len(v.shape) == 2 and v.size > 1]
    if hints.labels:
        solid = (v for v in arrays if len(v.shape) == 3)
        images = [v for v in solid if v.shape[2] in (1, 3, 4) or v.shape[0] == 1]
        fitting = [v for v in planes if v.shape == hints.shape or is_list(v, grid)]
        found = fitting or [v for v in planes if min(v.shape) > 1] or images or planes or cubes
        if hints.layered and not fitting:
            found = cubes or found
    else:
        # A picture, a mask or a table of angles beside the cube does not make it ambiguous.
        spectral = [v for v in cubes if len(v.shape) == 2 or min(sides_of(v)[::2]) > 4]
        spectral = [v for v in spectral if not _is_plane(v)]
        bands = [] if spectral else _bands(name, arrays)
        if len(bands) > 4 or (bands and all(map(_is_plane, cubes))):  # or they are its masks
            return bands, True
        found = spectral or cubes or [v for v in planes if min(v.shape) > 1] or planes
    if not found:
        what = "labels" if hints.labels else "a cube"
        raise InputError(
            f"{name} holds no array that could be {what}. It has "
            f"{listing(arrays, _LISTED) or 'no numbers'}. Check that it is the right file."
        )
    if len(found) > 1 and (hints.labels or any(len(sides_of(v)) < 3 for v in found)):
        raise ambiguous(name, found, hints)
    return found, len(found) == 1


def called(
    name: str, wanted: str, arrays: Sequence[Variable], setting: str = "`variable`"
) -> list[Variable]:
    """By a full name, by its last part, by a pattern with ``*``, or by several with commas."""

    def matching(word: str) -> list[Variable]:
        word = word.strip().strip("/")
        exact = [v for v in arrays if v.name.strip("/") == word]
        found = exact or [v for v in arrays if v.leaf == word.lower()]
        if len(found) > 1:
            raise InputError(
                f"{name} has {listing(found, _LISTED)}. Give the whole name to {setting}."
            )
        matches = (
            v for v in arrays if fnmatchcase(v.name, word) or fnmatchcase(v.leaf, word.lower())
        )
        return found or sorted(matches, key=lambda v: in_order(v.name))

    words = [wanted] if matching(wanted) else wanted.split(",")
    if missing := [word for word in words if not matching(word)]:
        raise unknown(f"variable of {name}:", missing[0], (v.name for v in arrays))
    return [variable for word in words for variable in matching(word)]


def ambiguous(name: str, found: Sequence[Variable], hints: Hints) -> InputError:
    what = "labels" if hints.labels else "a cube"
    several = "" if hints.labels else ", or several that are its bands with commas between"
    return InputError(
        f"{name} holds several arrays that could be {what}: {listing(found, _LISTED)}. Name "
        f"one with {hints.setting}{several}."
    )


def unread(chosen: Sequence[Variable], variables: Sequence[Variable]) -> list[str]:
    """A note on the other images in the file, if there are any."""
    images = [v for v in variables if v.numeric and sum(side > 1 for side in v.shape) > 1]
    others = [v.name.rpartition("/")[2] for v in images if v not in chosen and not is_degrees(v)]
    return [f"Did not read {listing(others)}. `variable` names another."] * bool(others)


def _bands(name: str, arrays: Sequence[Variable]) -> list[Variable]:
    """Planes whose names differ only in a number, or that each state a wavelength."""
    planes = {v.name: v for v in arrays if _is_plane(v)}
    found = series(list(planes))
    longest = max(map(len, found.values()), default=0)
    found = {pattern: names for pattern, names in found.items() if 2 * len(names) > longest}
    if len(found) > 1:
        listed = ", ".join(f"'{pattern}' ({len(names)} bands)" for pattern, names in found.items())
        raise InputError(f"{name} holds several sets of bands: {listed}. Give one to `variable`.")
    stated = [v for v in planes.values() if v.numbers("wavelength") is not None]
    bands = [planes[own] for names in found.values() for own in names]
    return stated if len(stated) > max(len(bands), 1) and not bands else bands


def _is_plane(variable: Variable) -> bool:
    shape = variable.shape
    return len(shape) > 1 and min(shape[-2:]) > 1 and variable.size == shape[-2] * shape[-1]
