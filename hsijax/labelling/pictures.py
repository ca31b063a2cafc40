"""The layers of the page, each as RGBA of every few pixels of a window."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from hsijax import ops
from hsijax.bands.fill import sample_without_fill
from hsijax.bands.sample import places_in
from hsijax.bands.survey import complete, survey
from hsijax.errors import InputError, own_warnings
from hsijax.graphics import figures
from hsijax.labelling.content import Class, Content
from hsijax.pipeline.mapping.preview import false_colour_channels
from hsijax.scene import Scene, Window

OVERLAYS = "classes", "confidence", "novelty"
_VISIBLE, _NEAR = np.array([640.0, 550.0, 460.0]), 50  # nanometres
_SAMPLE = 8192  # pixels, which set the stretch
_STRIP = 2**22  # values that are read at once
_BY_LINE = "ENVI", "NumPy", "array"  # formats in which a row costs no more than its share


class Looks:
    """A scene in colour. All windows are stretched alike."""

    def __init__(self, scene: Scene) -> None:
        with own_warnings(quiet=True):
            sampled = sample_without_fill(scene)
        self.scene, self.bands = sampled.scene, survey(scene, sampled.sample).bands
        pixels = sampled.sample.reshape(-1, scene.bands)
        with_data = complete(self.bands.select(sampled.sample))
        self.places = places_in(with_data, sampled.windows, 1000)
        valid = np.flatnonzero(with_data)
        self._pixels = pixels[valid[:: len(valid) // _SAMPLE + 1]]

    def has_data(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return complete(self.bands.select(self.scene.read_pixels(rows, cols)))

    def empty_bands(self) -> list[int]:
        """Those that would give a blank picture."""
        varies = np.fmin.reduce(self._pixels) < np.fmax.reduce(self._pixels)
        return np.setdiff1d(np.flatnonzero(~varies), self.bands.kept).tolist()

    def presets(self) -> dict[str, list[int] | None]:
        """The bands of true colour, if the scene has them, and of false colour."""
        kept, centres, true = self.bands.kept, self.bands.wavelengths, None
        if centres is not None:
            gaps = np.abs(centres[:, None] - _VISIBLE)
            true = kept[gaps.argmin(axis=0)].tolist() if gaps.min(axis=0).max() < _NEAR else None
        return {"true": true, "false": kept[false_colour_channels(self.bands)].tolist()}

    def picture(self, layer: str, window: Window, step: int) -> np.ndarray:
        """``layer`` is ``components``, or three bands from 0, as in ``29,20,12``."""
        with np.errstate(invalid="ignore"):
            usual = self._channels(layer, self._pixels)
            strips = [self._channels(layer, strip) for strip in self._strips(window, step)]
        return figures.false_colour(np.concatenate(strips), like=usual)

    def _channels(self, layer: str, values: np.ndarray) -> np.ndarray:
        if layer == "components":
            centre, axes = self._components
            return (self.bands.select(values) - centre) @ axes
        with suppress(ValueError, IndexError, OverflowError):
            red, green, blue = map(int, layer.split(","))
            return values[..., [red, green, blue]]
        raise InputError(f"There is no such layer. Choose three of the {self.scene.bands} bands.")

    @cached_property
    def _components(self) -> tuple[np.ndarray, np.ndarray]:
        image, valid = self.bands.clean(self.bands.select(self._pixels)[:, None].copy())
        centre, axes = map(np.asarray, ops.pca(image, valid, 3))  # type: ignore[arg-type]
        return centre, axes[:, np.arange(3) % axes.shape[1]]

    def _strips(self, window: Window, step: int) -> Iterator[np.ndarray]:
        scene = self.scene
        rows = _STRIP // (window.cols * scene.bands) // step * step
        rows = step if not rows or (step > 1 and scene.format in _BY_LINE) else rows
        thinned = replace(scene, reader=lambda strip: scene.reader(strip)[::step, ::step])
        for strip in window.blocks(rows, window.cols):
            yield thinned.read(strip._replace(rows=(strip.rows - 1) // step * step + 1))


def overlay_picture(layer: str, values: np.ndarray, classes: Mapping[int, Class]) -> np.ndarray:
    """What earlier labels gave is paler."""
    if layer == "classes":
        image = _coloured(values["id"], classes)
    else:
        shade = figures.confidence_image if layer == "confidence" else figures.novelty_image
        image = shade(values[layer].astype(np.float32))
    image[..., 3] >>= ~values["fresh"]
    return image


def label_picture(content: Content, scene: int, window: Window, step: int) -> np.ndarray:
    """However far out the view is, no label vanishes."""
    labels = content.labels(scene).within(window)
    ids = np.full([-(-side // step) for side in window.shape], -1)
    ids[labels.rows // step, labels.cols // step] = labels.ids
    return _coloured(ids, content.classes)


def _coloured(ids: np.ndarray, classes: Mapping[int, Class]) -> np.ndarray:
    index = np.where(np.isin(ids, [*classes]), np.searchsorted([*classes], ids), -1)
    return figures.class_image(index, [own.colour for own in classes.values()])
