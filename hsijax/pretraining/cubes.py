"""The cubes of a run: whether each can be used, and how it is known again."""

import zlib
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hsijax.bands.signature import signature_of
from hsijax.errors import InputError, warn
from hsijax.manifests import Json
from hsijax.pipeline.cubes import of_each
from hsijax.pipeline.preparation.prepared_scene import prepare
from hsijax.pretraining.settings import Settings
from hsijax.scene import Scene, as_scene
from hsijax.scene.cubes import is_path
from hsijax.scene.wavelengths import known_widths

Given = str | Path | Scene | ArrayLike


class Cube(NamedTuple):
    open: Callable[[], Scene]  # anew at each call, so that one cube is open at a time
    validation: bool = False  # all of it is held out
    is_file: bool = False


def cubes_from(
    given: Sequence[Given] | Given, read: Callable[[Path], Scene], *, validation: bool = False
) -> list[Cube]:
    """From a list of cubes, or from a single one."""
    single = is_path(given) or isinstance(given, Scene) or getattr(given, "ndim", 0) == 3
    listed: Any = [given] if single else given

    def cube(own: Any) -> Cube:
        opener = partial(read, Path(own)) if is_path(own) else partial(as_scene, own)
        return Cube(opener, validation, is_path(own))

    return list(map(cube, listed))


def inspect(cubes: Sequence[Cube], settings: Settings) -> dict[int, Json]:
    """What identifies each distinct cube, under its place in the list.

    All that cannot be used are named in one error.
    """
    distinct: dict[str, tuple[int, Json]] = {}
    for place, own in enumerate(of_each("Checking cubes", partial(_facts, settings), cubes)):
        if (first := distinct.setdefault(own["checksum"], (place, own))[1]) is own:
            continue
        if own["validation"] != first["validation"]:
            raise InputError(
                f"The validation cube {own['name']} repeats {first['name']}, which is trained on. "
                "Leave it out of one of the two lists."
            )
        warn(f"{own['name']} repeats {first['name']}, and is left out.")
    return dict(distinct.values())


def channels_of(bands: Sequence[int], settings: Settings) -> int:
    """Of a patch, from each cube's number of usable bands."""
    if settings.input == "own_bands":
        return getattr(settings, "bands", 0) or max(bands)
    return bands[0] if settings.input == "bands" else settings.components


def _facts(settings: Settings, cube: Cube) -> Json:
    scene = cube.open()
    if min(scene.shape) < settings.patch:
        raise InputError(
            f"{scene.name} is {scene.rows} x {scene.cols} pixels, smaller than a patch of "
            f"{settings.patch} x {settings.patch}. Leave it out, or lower the size with "
            '`settings={"patch": N}`.'
        )
    if settings.input != "mnf" and known_widths(scene.wavelengths, scene.widths) is None:
        raise InputError(
            f"{scene.name} has no wavelengths, which input = {settings.input} needs. Give them "
            "with `wavelengths` when it is read or made a Scene, or use "
            '`settings={"input": "mnf"}`.'
        )
    image = prepare(scene).sample.image
    checksum = zlib.crc32(np.ascontiguousarray(image).data)
    if settings.input != "mnf":
        bands = [scene.wavelengths, known_widths(scene.wavelengths, scene.widths)]
        checksum = zlib.crc32(np.array(bands, "<f4").data, checksum)
    return {
        "name": Path(scene.name).name,
        "shape": [scene.rows, scene.cols, scene.bands],
        "usable_bands": image.shape[2],
        "checksum": f"{checksum:08x}",
        "signature": signature_of(scene),
        "validation": cube.validation,
    }
