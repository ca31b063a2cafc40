"""A GPU maps a small window of a large scene again, as a check on its programs for large tiles.

XLA's GPU compiler can let an index overflow on large arrays alone, which silently spoils a map.
"""

from collections.abc import Callable

import jax
import numpy as np

from hsijax.errors import HsijaxError
from hsijax.pipeline.mapping.passes import Passes
from hsijax.pipeline.mapping.pool import Pool
from hsijax.scene import Window
from hsijax.storage.scratch import Scratch

_SIDE = 64
_LEAST_ALIKE = 0.5  # of the pixels. Other tiles change few, and a wrong map agrees only by chance


def is_needed(window: Window) -> bool:
    return jax.default_backend() == "gpu" and window.rows * window.cols > 2**18


def spot_check(
    passes: Passes, store: Scratch, pool: Pool, mapped: Callable[[Window], Scratch]
) -> None:
    """Around a random pixel with data, the ``store`` must hold the classes that are ``mapped``."""
    if not len(pool.flat):
        return
    row, col = divmod(int(pool.flat[len(pool.flat) // 2]), pool.cols)
    window = Window(row, col, _SIDE, _SIDE).moved_into(pool.window or store.extent)
    first, second = (own.read(window)[..., : passes.widths[0]] for own in (store, mapped(window)))
    valid = first.any(axis=-1) | second.any(axis=-1)
    alike = np.mean(first[valid].argmax(axis=-1) == second[valid].argmax(axis=-1))
    if alike < _LEAST_ALIKE:
        raise HsijaxError(
            f"The GPU mapped a part of {passes.matched.scene.name} twice, and only "
            f"{100 * alike:.0f} % of its pixels got the same class, so the map is wrong. Try a "
            "lower `memory`, which makes smaller tiles, or set JAX_PLATFORMS=cpu."
        )
