"""The part of a scene that label-free statistics come from.

It depends on the scene's size alone, never on ``--memory``, so a model does not either.
"""

import numpy as np

from hsijax.scene import Scene, Window

_WHOLE_PIXELS = 2**18
_WHOLE_VALUES = 2**25
_SIDE = 32


def pixel_budget(scene: Scene) -> int:
    """The most pixels that fitting holds at once."""
    return min(_WHOLE_PIXELS, _WHOLE_VALUES // scene.bands)


def is_small(scene: Scene) -> bool:
    return scene.rows * scene.cols <= pixel_budget(scene)


def sample_image(scene: Scene, *, seed: int = 0) -> np.ndarray:
    """A small scene whole. Of a large one, random windows with data, stacked between NaN rows."""
    if is_small(scene):
        return scene.read()
    rows, cols = min(_SIDE, scene.rows), min(_SIDE, scene.cols)
    down, across = -(-scene.rows // rows), -(-scene.cols // cols)
    wanted = max(pixel_budget(scene) // (4 * rows * cols), 1)
    stack = np.full((wanted, rows + 1, cols, scene.bands), np.nan, np.float32)
    found = flat = 0
    for block in np.random.default_rng(seed).permutation(down * across).tolist():
        row, col = divmod(block, across)
        window = Window(row * rows, col * cols, rows, cols).intersect(scene.window)
        values = scene.read(window)
        low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        # Undeclared fill must be seen to be noticed, but must not crowd out the data.
        flat += low == high
        if low < high or (low == high and flat <= wanted // 8):
            stack[found, : window.rows, : window.cols] = values
            found += 1
        if found == wanted:
            break
    return stack[: max(found, 1)].reshape(-1, cols, scene.bands)
