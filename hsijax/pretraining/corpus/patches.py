"""From cubes to a corpus. One cube is open at a time, and it is read by window."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int
from numpy.lib.stride_tricks import sliding_window_view

from hsijax import progress
from hsijax.errors import InputError, warn
from hsijax.features.self_taught.inputs import LIMIT, fit_input, own_bands, resampling
from hsijax.manifests import Json
from hsijax.ops.projections import UNLIKE_NEIGHBOURS
from hsijax.parallel.hosts import process_count
from hsijax.parallel.memory import physical_bytes, release_memory
from hsijax.pipeline.cubes import of_each
from hsijax.pipeline.preparation.prepared_scene import PreparedScenes, prepare
from hsijax.pretraining.corpus.batches import SPLITS
from hsijax.pretraining.corpus.memory import Block, MemoryCorpus
from hsijax.pretraining.corpus.stored import StoredCorpus, write_corpus
from hsijax.pretraining.cubes import Cube, channels_of
from hsijax.pretraining.settings import Settings
from hsijax.scene import Window, by_block
from hsijax.scene.wavelengths import known_widths
from hsijax.stage import Source, Tile

Corners = Int[np.ndarray, "patches 2"]
_BLOCK = 128


def fits_in_memory(cubes: Sequence[Json], channels: int, settings: Settings) -> bool:
    """Whether all processes' copies of their corpus take at most an eighth of a host's memory.

    Joining a copy's parts doubles it for a moment. Its pixels are counted in 32 bits.
    """
    pixels = sum(rows * cols for rows, cols, _ in (cube["shape"] for cube in cubes))
    pixels *= (1 + settings.patch / _BLOCK) ** 2  # neighbouring blocks overlap by up to a patch
    pixels = min(pixels, settings.patches * settings.patch**2 or pixels)
    return pixels < 2**31 and 2 * channels * pixels * process_count() <= physical_bytes() / 8


class Patches:
    """Where each cube's patches lie. They are cut only for a corpus."""

    def __init__(self, cubes: Sequence[Cube], settings: Settings, seed: int) -> None:
        corners, bands = zip(
            *of_each("Finding patches", partial(_survey, settings), cubes), strict=True
        )
        self._cubes, self._side, self._input = cubes, settings.patch, settings.input
        held = [cube.validation for cube in cubes]
        self._parts = divide(np.random.default_rng(seed), list(corners), settings, held)
        self.training_count = sum(len(train) for train, _ in self._parts)
        self.channels = channels_of([own.usable for own in bands], settings)
        counts = {name: [len(own[k]) for own in self._parts] for k, name in enumerate(SPLITS)}
        self._about: Json = {"sensor": None, "patches": counts, "wavelengths": None}
        if self._input == "bands":
            centres, widths = bands[0].centres, known_widths(bands[0].centres, bands[0].widths)
            sensor = {"wavelengths": centres, "widths": widths}
            self._about["sensor"] = {key: np.asarray(own).tolist() for key, own in sensor.items()}
            self._about["wavelengths"] = [self._about["sensor"]["wavelengths"]] * len(cubes)
        elif self._input == "own_bands":
            sources = (Source(wavelengths=own.centres) for own in bands)
            self._about["wavelengths"] = [own_bands(s, self.channels)[1].tolist() for s in sources]

    def in_memory(self) -> MemoryCorpus:
        return MemoryCorpus.of(self._blocks(), self._side, self._about)

    def stored(self, folder: Path) -> StoredCorpus:
        side = self._side
        patches = (
            (split, image[row : row + side, col : col + side])
            for split, image, corners in self._blocks()
            for row, col in corners
        )
        return write_corpus(folder, patches, (side, side, self.channels), self._about)

    def _blocks(self) -> Iterator[Block]:
        total = sum(len(corners) for own in self._parts for corners in own)
        with progress.task("Cutting patches", total) as advance:
            for cube, own in zip(self._cubes, self._parts, strict=True):
                for split, image, corners in self._of_cube(prepare(cube.open()), own):
                    yield split, image, corners
                    advance(len(corners))
                release_memory()

    def _of_cube(self, prepared: PreparedScenes, parts: Sequence[Corners]) -> Iterator[Block]:
        matrix, tile = None, Tile.of(prepared.ordinary)
        if self._input == "bands":
            matrix = resampling(prepared.source, self._about["sensor"], "the first cube")
        elif self._input == "own_bands":
            matrix, _ = own_bands(prepared.source, self.channels)
        state = jax.device_get(_fit(prepared.sample.image, tile, self.channels, matrix))
        if not state.get("alike", True):
            warn(f"{prepared.source.name}: {UNLIKE_NEIGHBOURS}")
        for split, found in zip(SPLITS, parts, strict=True):
            for members in by_block(found[:, 0], found[:, 1], _BLOCK):
                box = Window.around(*found[members].T)
                window = Window(*box[:2], *(n + self._side - 1 for n in box.shape))
                # In NumPy, as windows have many shapes.
                centred = prepared.bands.read(prepared.scenes[0], window).image - state["centre"]
                image = np.clip(centred @ state["axes"], -LIMIT, LIMIT).astype(np.float16)
                yield split, image, found[members] - box[:2]


def divide(
    rng: np.random.Generator, corners: list[Corners], settings: Settings, held: Sequence[bool] = ()
) -> list[tuple[Corners, Corners]]:
    """Each cube's training and validation patches, which share no pixel.

    Unless some cubes are ``held`` out whole, strips of them are.
    """
    if any(held):
        parts = [
            (own[:0], own) if out else (own, own[:0])
            for own, out in zip(corners, held, strict=True)
        ]
    else:
        parts = _with_strips(rng, corners, settings)
    total = sum(map(len, corners))
    if not settings.patches or total <= settings.patches:
        return parts
    share = settings.patches / sum(len(found) for own in parts for found in own)

    def thinned(found: Corners) -> Corners:
        return found[np.sort(rng.permutation(len(found))[: int(np.ceil(share * len(found)))])]

    return [(thinned(train), thinned(validation)) for train, validation in parts]


def _with_strips(
    rng: np.random.Generator, corners: list[Corners], settings: Settings
) -> list[tuple[Corners, Corners]]:
    """Cubes take turns to give the far end of their longer side, until the share is reached."""
    parts, held, seen = [(found, found[:0]) for found in corners], 0, 0
    for index in rng.permutation(len(corners)):
        found, seen = corners[index], seen + len(corners[index])
        if (wanted := min(settings.validation * seen - held, len(found) / 2)) > 0:
            along = found[:, np.ptp(found, axis=0).argmax()]
            edge = np.sort(along)[-int(np.ceil(wanted))]
            if (clear := along <= edge - settings.patch).any():
                parts[index] = found[clear], found[along >= edge]
                held += len(parts[index][1])
    if settings.validation and not held and len(corners) > 1:  # all are too small to cut in two
        index = np.argmin([len(found) for found in corners])
        parts[index] = parts[index][::-1]
    elif settings.validation and not held:
        warn(
            "The cube is too small to spare validation patches, so training patches stand in, and "
            "the validation loss is too low. Add a cube, or lower the size with "
            '`settings={"patch": N}`.'
        )
    return parts


class _Bands(NamedTuple):
    """A cube's usable ones."""

    usable: int
    centres: np.ndarray | None
    widths: np.ndarray | None


def _survey(settings: Settings, cube: Cube) -> tuple[Corners, _Bands]:
    """The top-left corners of the patches, on the stride's grid, that hold no invalid pixel."""
    prepared = prepare(cube.open())
    scene, side, found = prepared.scenes[0], settings.patch, []
    step = settings.stride * max(_BLOCK // settings.stride, 1)
    for block in Window(0, 0, scene.rows - side + 1, scene.cols - side + 1).blocks(step, step):
        window = Window(block.row, block.col, block.rows + side - 1, block.cols + side - 1)
        views = sliding_window_view(prepared.bands.read(scene, window).valid, (side, side))
        clean = views[:: settings.stride, :: settings.stride].all(axis=(2, 3))
        found.append((settings.stride * np.argwhere(clean) + block[:2]).astype(np.int32))
    if not sum(map(len, found)):
        raise InputError(
            f"{scene.name} has no patch of {side} x {side} pixels without nodata. Leave it out, "
            'or lower the size with `settings={"patch": N}`.'
        )
    bands = prepared.bands
    return np.concatenate(found), _Bands(len(bands.kept), bands.wavelengths, bands.widths)


_fit = jax.jit(fit_input, static_argnums=2)
