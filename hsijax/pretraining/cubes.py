"""The cubes of a run: whether each can be used, and how it is known again."""

import zlib
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from hsijax.bands.signature import signature_of
from hsijax.errors import InputError, warn
from hsijax.manifests import Json
from hsijax.pipeline.cubes import of_each
from hsijax.pipeline.preparation.prepared_scene import prepare
from hsijax.pretraining.settings import Settings
from hsijax.scene import Scene
from hsijax.scene.wavelengths import known_widths

#: Opens its cube anew at each call, so that one is open at a time.
Opener = Callable[[], Scene]


def inspect(cubes: Sequence[Opener], settings: Settings) -> dict[int, Json]:
    """What identifies each distinct cube, under its place in the list.

    All that cannot be used are named in one error.
    """
    distinct: dict[str, tuple[int, Json]] = {}
    for place, own in enumerate(of_each("Checking cubes", partial(_facts, settings), cubes)):
        if (first := distinct.setdefault(own["checksum"], (place, own))[1]) is not own:
            warn(f"{own['name']} repeats {first['name']}, and is left out.")
    return dict(distinct.values())


def _facts(settings: Settings, cube: Opener) -> Json:
    scene = cube()
    if min(scene.shape) < settings.patch:
        raise InputError(
            f"{scene.name} is {scene.rows} x {scene.cols} pixels, smaller than a patch of "
            f"{settings.patch} x {settings.patch}. Leave it out, or lower the size with "
            '`settings={"patch": N}`.'
        )
    if settings.input == "bands" and known_widths(scene.wavelengths, scene.widths) is None:
        raise InputError(
            f"{scene.name} has no wavelengths, which input = bands needs. Give them with "
            '`wavelengths`, or use `settings={"input": "mnf"}`.'
        )
    checksum = zlib.crc32(np.ascontiguousarray(prepare(scene).sample.image).data)
    if settings.input == "bands":
        bands = [scene.wavelengths, known_widths(scene.wavelengths, scene.widths)]
        checksum = zlib.crc32(np.array(bands, "<f4").data, checksum)
    return {
        "name": Path(scene.name).name,
        "shape": [scene.rows, scene.cols, scene.bands],
        "checksum": f"{checksum:08x}",
        "signature": signature_of(scene),
    }
