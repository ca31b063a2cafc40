"""Recognise a scene in another format, in other units, or with a few bands removed."""

from collections.abc import Sequence

import numpy as np

from hsijax.scene import Scene

_SIDE = 8


def signature_of(scene: Scene) -> list[float]:
    """The brightness of a grid of pixels, centred and of unit length."""
    places = (np.indices((_SIDE, _SIDE)).reshape(2, -1) + 0.5) / _SIDE
    rows, cols = (places * np.array(scene.shape)[:, None]).astype(int)
    brightness = np.nansum(scene.read_pixels(rows, cols), axis=1, dtype=float)
    brightness -= brightness.mean()
    return (brightness / (np.linalg.norm(brightness) or 1)).round(4).tolist()


def is_among(
    scene: Scene, shapes: Sequence[Sequence[int]], signatures: Sequence[Sequence[float]]
) -> bool:
    """Crops and warps are not recognised."""
    alike = [s for shape, s in zip(shapes, signatures, strict=True) if (*shape[:2],) == scene.shape]
    return bool(alike) and bool((np.array(alike) @ signature_of(scene) > 0.99).any())
