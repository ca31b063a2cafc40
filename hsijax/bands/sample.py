"""The part of a scene that label-free statistics come from.

It depends on the scene's size alone, never on ``memory``, so a model does not either.
"""

from collections.abc import Sequence

import numpy as np

from hsijax.errors import InputError
from hsijax.scene import Scene, Window

_WHOLE_PIXELS = 2**18
_WHOLE_VALUES = 2**25
_SIDE = 32
_VAST_PIXELS = 2**25
_MOST_TRIES = 4096  # windows of a vast scene
_PATIENCE = 512  # of those, without finding data


def pixel_budget(scene: Scene) -> int:
    """The most pixels that fitting holds at once."""
    return min(_WHOLE_PIXELS, _WHOLE_VALUES // scene.bands)


def is_small(scene: Scene) -> bool:
    return scene.rows * scene.cols <= pixel_budget(scene)


def sample_with_windows(scene: Scene, *, seed: int = 0) -> tuple[np.ndarray, list[Window]]:
    """A small scene whole. Of a large one, random windows with data, stacked between NaN rows.

    Also gives where those parts lie in the scene.
    """
    if is_small(scene):
        return scene.read(), [scene.window]
    rows, cols = min(_SIDE, scene.rows), min(_SIDE, scene.cols)
    across = -(-scene.cols // cols)
    wanted = max(pixel_budget(scene) // (4 * rows * cols), 1)
    stack = np.full((wanted, rows + 1, cols, scene.bands), np.nan, np.float32)
    found, flat, varied = list[Window](), 0, 0
    for tried, block in enumerate(_blocks(scene, rows, cols, seed).tolist()):
        row, col = divmod(block, across)
        window = Window(row * rows, col * cols, rows, cols).intersect(scene.window)
        values = scene.read(window)
        low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        # Undeclared fill must be seen to be noticed, but must not crowd out the data.
        flat, varied = flat + (low == high), varied + (low < high)
        if low < high or (low == high and flat <= wanted // 8):
            stack[len(found), : window.rows, : window.cols] = values
            found.append(window)
        if len(found) == wanted:
            break
        if tried == _PATIENCE and not varied and _is_vast(scene):
            raise InputError(
                f"{scene.name} is {scene.rows:,} x {scene.cols:,} pixels, and {tried:,} windows "
                "drawn from it hold no data. Cut it to the part that does."
            )
    return stack[: max(len(found), 1)].reshape(-1, cols, scene.bands), found


def places_in(valid: np.ndarray, windows: Sequence[Window], count: int) -> np.ndarray:
    """The rows and columns in the scene of some of its sample's ``valid`` pixels."""
    places = np.random.default_rng(0).permutation(np.flatnonzero(valid))[:count]
    rows, cols = np.divmod(places, valid.shape[1])
    part, rows = np.divmod(rows, len(valid) // max(len(windows), 1))
    return np.stack([rows, cols], axis=1) + np.array(windows, int).reshape(-1, 4)[part, :2]


def windows_of(scene: Scene, sample: np.ndarray) -> list[np.ndarray]:
    """The scene's sample as windows, without those that hold no data."""
    rows = _SIDE if is_small(scene) else min(_SIDE, scene.rows) + 1
    windows = (sample[w.slices] for w in Window(0, 0, *sample.shape[:2]).blocks(rows, _SIDE))
    return [window[:_SIDE] for window in windows if np.isfinite(window).any()]


def stacked(windows: Sequence[np.ndarray]) -> np.ndarray:
    """One sample of several windows, between NaN rows."""
    cols = max(window.shape[1] for window in windows)
    margins = (((0, 1), (0, cols - window.shape[1]), (0, 0)) for window in windows)
    return np.concatenate(
        [np.pad(w, m, constant_values=np.nan) for w, m in zip(windows, margins, strict=True)]
    )


def amount(scene: Scene, count: int, sample: np.ndarray) -> str:
    """So many pixels of the sample, in words: exact only if that is the whole scene."""
    if is_small(scene):
        return f"{count:,} pixels"
    with_data = np.isfinite(sample).any(axis=-1).sum()
    return f"About {100 * count / max(with_data, count):.2g} % of the pixels"


def _is_vast(scene: Scene) -> bool:
    return scene.rows * scene.cols > _VAST_PIXELS


def _blocks(scene: Scene, rows: int, cols: int, seed: int) -> np.ndarray:
    """The order in which to try them. A vast scene may be nearly empty, so only some are tried."""
    rng = np.random.default_rng(seed)
    down, across = -(-scene.rows // rows), -(-scene.cols // cols)
    if not _is_vast(scene):
        return rng.permutation(down * across)
    parts = np.array(scene.extents or [scene.window])
    areas = parts[:, 2:].prod(axis=1)
    picked = parts[rng.choice(len(parts), _MOST_TRIES, p=areas / areas.sum())]
    row, col = (picked[:, :2] + rng.integers(picked[:, 2:])).T
    return np.array(list(dict.fromkeys((row // rows * across + col // cols).tolist())))
