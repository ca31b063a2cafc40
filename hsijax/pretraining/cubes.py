"""The cubes of a run: whether each can be used, and how it is known again."""

import hashlib
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hsijax.bands.signature import signature_of
from hsijax.errors import InputError, warn
from hsijax.inputs import stamp_of
from hsijax.manifests import Json
from hsijax.pipeline.cubes import of_each
from hsijax.pipeline.preparation.prepared_scene import prepare
from hsijax.pretraining.settings import Settings
from hsijax.scene import Scene, Window, as_scene
from hsijax.scene.wavelengths import known_widths

Cube = str | Path | Scene | ArrayLike


@dataclass(frozen=True, eq=False)
class Opener:
    """Opens its cube anew at each call, so that one is open at a time."""

    cube: Cube
    read: Callable[[Path], Scene]

    def __call__(self) -> Scene:
        given = self.cube
        return self.read(Path(given)) if isinstance(given, str | Path) else as_scene(given)


def inspect(
    cubes: Sequence[Opener], settings: Settings, known: Mapping[str, Json]
) -> tuple[dict[Opener, Json], dict[str, str]]:
    """What identifies each distinct cube, and the checksum under each stamp.

    A cube whose stamp is ``known`` is not sampled. All that cannot be used are named in one error.
    """
    stamps: dict[str, str] = {}

    def facts(cube: Opener) -> Json:
        _check(scene := cube(), settings)
        stamp = _stamp(cube.cube, scene, settings)
        found = dict(known[stamp]) if stamp in known else _sampled(scene, settings)
        stamps.update({stamp: found["checksum"]} if stamp else {})
        return found | {"name": Path(scene.name).name}

    distinct: dict[str, tuple[Opener, Json]] = {}
    for cube, own in zip(cubes, of_each("Checking cubes", facts, cubes), strict=True):
        if (first := distinct.setdefault(own["checksum"], (cube, own))[1]) is not own:
            warn(f"{own['name']} repeats {first['name']}, and is left out.")
    return dict(distinct.values()), stamps


def _check(scene: Scene, settings: Settings) -> None:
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


def _sampled(scene: Scene, settings: Settings) -> Json:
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


def _stamp(cube: Cube, scene: Scene, settings: Settings) -> str:
    """Changes with a cube's files and with how they are read. An array has none."""
    if not isinstance(cube, str | Path) or not (path := Path(cube)).exists():
        return ""
    states = stamp_of(path)
    reading = scene.name, scene.shape, scene.nodata, scene.guess_fill, scene.bad_bands, scene.notes
    pixels = scene.read(Window(scene.rows // 2, scene.cols // 2, 1, 1))
    arrays = [a.tobytes() for a in (pixels, scene.wavelengths, scene.widths) if a is not None]
    return hashlib.sha256(repr((states, reading, arrays, settings.input)).encode()).hexdigest()[:16]
