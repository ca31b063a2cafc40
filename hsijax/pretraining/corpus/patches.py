"""From cubes to a corpus. One cube is open at a time, and it is read by window."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import jax
import numpy as np
from jaxtyping import Int
from numpy.lib.stride_tricks import sliding_window_view

from hsijax import progress
from hsijax.errors import InputError, warn
from hsijax.features.self_taught.inputs import LIMIT, fit_input, resampling
from hsijax.manifests import Json
from hsijax.ops.projections import UNLIKE_NEIGHBOURS
from hsijax.parallel.hosts import process_count
from hsijax.parallel.memory import physical_bytes, release_memory
from hsijax.pipeline.cubes import of_each
from hsijax.pipeline.preparation.prepared_scene import PreparedScenes, prepare
from hsijax.pretraining.corpus.memory import Block, MemoryCorpus
from hsijax.pretraining.corpus.stored import SPLITS, StoredCorpus, write_corpus
from hsijax.pretraining.cubes import Opener
from hsijax.pretraining.settings import Settings
from hsijax.scene import Window, by_block
from hsijax.scene.wavelengths import known_widths
from hsijax.stage import Tile

Corners = Int[np.ndarray, "patches 2"]
Sensor = dict[str, list[float]]  # its "wavelengths" and "widths"
_BLOCK = 128


def extent(cubes: Sequence[Opener], settings: Settings, seed: int) -> tuple[int, int]:
    """The channels and the training patches of the corpus, without writing it."""
    parts, _, channels = _laid_out(cubes, settings, seed)
    return channels, sum(len(train) for train, _ in parts)


def fits_in_memory(cubes: Sequence[Json], settings: Settings) -> bool:
    """Whether all processes' copies of their corpus take at most an eighth of a host's memory.

    Joining a copy's parts doubles it for a moment. Its pixels are counted in 32 bits.
    """
    pixels = sum(rows * cols for rows, cols, _ in (cube["shape"] for cube in cubes))
    pixels *= (1 + settings.patch / _BLOCK) ** 2  # neighbouring blocks overlap by up to a patch
    pixels = min(pixels, settings.patches * settings.patch**2 or pixels)
    channels = cubes[0]["shape"][2] if settings.input == "bands" else settings.components
    return pixels < 2**31 and 2 * channels * pixels * process_count() <= physical_bytes() / 8


def in_memory(cubes: Sequence[Opener], settings: Settings, seed: int) -> MemoryCorpus:
    parts, sensor, channels = _laid_out(cubes, settings, seed)
    blocks = _blocks(cubes, parts, sensor, channels, settings.patch)
    return MemoryCorpus.of(blocks, settings.patch, {"sensor": sensor})


def cut(folder: Path, cubes: Sequence[Opener], settings: Settings, seed: int) -> StoredCorpus:
    (parts, sensor, channels), side = _laid_out(cubes, settings, seed), settings.patch
    patches = (
        (split, image[row : row + side, col : col + side])
        for split, image, corners in _blocks(cubes, parts, sensor, channels, side)
        for row, col in corners
    )
    return write_corpus(folder, patches, (side, side, channels), {"sensor": sensor})


def _blocks(
    cubes: Sequence[Opener],
    parts: list[tuple[Corners, Corners]],
    sensor: Sensor | None,
    channels: int,
    side: int,
) -> Iterator[Block]:
    with progress.task("Cutting patches", sum(len(c) for own in parts for c in own)) as advance:
        for cube, own in zip(cubes, parts, strict=True):
            read = _input_reader(prepare(cube()), channels, sensor)
            for split, found in zip(SPLITS, own, strict=True):
                for members in by_block(found[:, 0], found[:, 1], _BLOCK):
                    box = Window.around(*found[members].T)
                    image = read(Window(*box[:2], *(n + side - 1 for n in box.shape)))
                    yield split, image, found[members] - box[:2]
                    advance(len(members))
            del read
            release_memory()


def divide(
    rng: np.random.Generator, corners: list[Corners], settings: Settings
) -> list[tuple[Corners, Corners]]:
    """Each cube's training and validation patches, which share no pixel.

    Cubes take turns to give the far end of their longer side, until the share is reached.
    """
    total = sum(map(len, corners))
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
    if not settings.patches or total <= settings.patches:
        return parts
    share = settings.patches / sum(len(found) for own in parts for found in own)

    def thinned(found: Corners) -> Corners:
        return found[np.sort(rng.permutation(len(found))[: int(np.ceil(share * len(found)))])]

    return [(thinned(train), thinned(validation)) for train, validation in parts]


def _laid_out(
    cubes: Sequence[Opener], settings: Settings, seed: int
) -> tuple[list[tuple[Corners, Corners]], Sensor | None, int]:
    """Each cube's patches, the sensor whose bands they have if any, and their channels."""
    rng, sensor = np.random.default_rng(seed), None
    corners = of_each("Finding patches", lambda c: _clean_corners(prepare(c()), settings), cubes)
    parts = divide(rng, corners, settings)
    if settings.input == "bands":
        first = prepare(cubes[0]()).source
        widths = known_widths(first.wavelengths, first.widths)
        bands = {"wavelengths": first.wavelengths, "widths": widths}
        sensor = {key: np.asarray(values).tolist() for key, values in bands.items()}
    return parts, sensor, len(sensor["widths"]) if sensor else settings.components


def _clean_corners(prepared: PreparedScenes, settings: Settings) -> Corners:
    """The top-left corners of the patches, on the stride's grid, that hold no invalid pixel."""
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
    return np.concatenate(found)


def _input_reader(
    prepared: PreparedScenes, channels: int, sensor: Sensor | None
) -> Callable[[Window], np.ndarray]:
    matrix = resampling(prepared.source, sensor, "the first cube") if sensor else None
    tile = Tile.of(prepared.ordinary)
    state = jax.device_get(_fit(prepared.sample.image, tile, channels, matrix))
    if not state.get("alike", True):
        warn(f"{prepared.source.name}: {UNLIKE_NEIGHBOURS}")

    def read(window: Window) -> np.ndarray:  # in NumPy, as windows have many shapes
        centred = prepared.bands.read(prepared.scenes[0], window).image - state["centre"]
        return np.clip(centred @ state["axes"], -LIMIT, LIMIT).astype(np.float16)

    return read


_fit = jax.jit(fit_input, static_argnums=2)
