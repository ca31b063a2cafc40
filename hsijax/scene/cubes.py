"""A cube that is read by window."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from hsijax.errors import InputError
from hsijax.scene.windows import Window, gather

MAX_BANDS = 10_000

Colour = tuple[int, int, int]


@dataclass(frozen=True)
class Georeference:
    """Where the pixels lie, in rasterio's types. Any part may be missing."""

    transform: Any = None
    crs: Any = None
    gcps: tuple[Any, ...] = ()
    rpcs: Any = None


@dataclass(frozen=True, eq=False)
class Scene:
    """A cube of ``(rows, cols, bands)`` that is read a window at a time.

    ``reader`` returns stored values; ``read`` turns them into float32 with NaN for nodata.
    Wavelengths and widths (full, at half maximum) are in nanometres. ``notes`` say what was
    inferred rather than read.
    """

    name: str
    rows: int
    cols: int
    bands: int
    reader: Callable[[Window], np.ndarray] = field(repr=False)
    dtype: str = "float32"
    format: str = "array"
    nodata: float | None = None
    guess_fill: bool = True  # false once the user has named the nodata value
    wavelengths: np.ndarray | None = field(default=None, repr=False)
    widths: np.ndarray | None = field(default=None, repr=False)
    bad_bands: tuple[int, ...] = ()
    scale: np.ndarray | None = field(default=None, repr=False)
    offset: np.ndarray | None = field(default=None, repr=False)
    georeference: Georeference = Georeference()
    class_names: Mapping[int, str] = field(default_factory=dict, repr=False)
    class_colours: Mapping[int, Colour] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()
    band_names: tuple[str, ...] = field(default=(), repr=False)
    band_classes: tuple[int, ...] = field(default=(), repr=False)  # where each band is one class

    def __post_init__(self) -> None:
        if min(self.rows, self.cols, self.bands) < 1:
            raise InputError(
                f"{self.name} is {self.rows} x {self.cols} x {self.bands}, so it holds no pixels. "
                "Export it again."
            )
        if self.bands > MAX_BANDS:
            raise InputError(
                f"{self.name} has {self.bands:,} bands, and the limit is {MAX_BANDS:,}. "
                "Check that its axes are rows, columns, bands."
            )

    @classmethod
    def from_array(cls, cube: ArrayLike, *, name: str = "the cube", **details: Any) -> Self:
        """Wrap ``(rows, cols, bands)`` or ``(rows, cols)``. Masked values count as nodata."""
        array = unmasked(cube)
        if array.ndim not in (2, 3) or array.dtype.kind not in "biuf":
            raise InputError(
                f"{name} has shape {array.shape} and type {array.dtype}. "
                "Give real numbers as (rows, cols, bands)."
            )
        array = array[..., None] if array.ndim == 2 else array
        for key in {"wavelengths", "widths"} & details.keys():
            if details[key] is not None:
                details[key] = np.asarray(details[key], float).ravel()
                if len(details[key]) != array.shape[2]:
                    raise InputError(
                        f"{name} has {array.shape[2]} bands but {len(details[key])} {key}. "
                        "Give one a band."
                    )
        rows, cols, bands = array.shape
        return cls(name, rows, cols, bands, lambda w: array[w.slices], array.dtype.name, **details)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.cols

    @property
    def window(self) -> Window:
        return Window(0, 0, self.rows, self.cols)

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=self.notes + notes)

    def read(
        self, window: Window | None = None, *, dtype: type = np.float32
    ) -> Float[np.ndarray, "rows cols bands"]:
        """A fresh array of the window's values, scaled, with NaN wherever there is no data."""
        stored = self.reader(window or self.window)
        with np.errstate(over="ignore", invalid="ignore"):
            values: np.ndarray = np.array(stored, dtype=dtype, order="C")
            if stored.dtype.kind == "f":
                # Magnitudes this large are fill values, and their squares overflow float32.
                values[~(np.abs(values) < 1e18)] = np.nan
            if self.nodata is not None:
                values[values == dtype(self.nodata)] = np.nan
        return self.scaled(values)

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """Apply the scale and offset to stored values, in place."""
        if self.scale is not None:
            values *= self.scale.astype(values.dtype)
        if self.offset is not None:
            values += self.offset.astype(values.dtype)
        return values

    def read_pixels(
        self, rows: np.ndarray, cols: np.ndarray, *, dtype: type = np.float32
    ) -> Float[np.ndarray, "pixels bands"]:
        """The spectra of some pixels. Only the windows around them are read."""
        values: np.ndarray = np.empty((len(rows), self.bands), dtype)
        return gather(partial(self.read, dtype=dtype), rows, cols, values, side=64)


def as_scene(scene: Scene | ArrayLike) -> Scene:
    return scene if isinstance(scene, Scene) else Scene.from_array(scene)


def unmasked(array: ArrayLike) -> np.ndarray:
    if isinstance(array, np.ma.MaskedArray):
        return np.ma.filled(array.astype(np.result_type(array.dtype, np.float32)), np.nan)
    return np.asarray(array)
