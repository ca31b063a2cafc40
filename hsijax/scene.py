"""The value types: a window of pixels, a scene that is read by window, and sparse labels."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from hsijax.errors import InputError

MAX_BANDS = 10_000
MAX_CLASSES = 1_000
MAX_CLASS_ID = 2**31 - 2

Colour = tuple[int, int, int]


class Window(NamedTuple):
    """A rectangle of pixels: its top-left corner and its size."""

    row: int
    col: int
    rows: int
    cols: int

    @classmethod
    def around(cls, rows: np.ndarray, cols: np.ndarray) -> "Window":
        top, left = int(rows.min()), int(cols.min())
        return cls(top, left, int(rows.max()) - top + 1, int(cols.max()) - left + 1)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.cols

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.row, self.row + self.rows), slice(self.col, self.col + self.cols)

    def grow(self, pixels: int) -> "Window":
        return Window(
            self.row - pixels, self.col - pixels, self.rows + 2 * pixels, self.cols + 2 * pixels
        )

    def intersect(self, other: "Window") -> "Window":
        """The common part, which has no rows or no columns if there is none."""
        row, col = max(self.row, other.row), max(self.col, other.col)
        bottom = min(self.row + self.rows, other.row + other.rows)
        right = min(self.col + self.cols, other.col + other.cols)
        return Window(row, col, max(bottom - row, 0), max(right - col, 0))

    def relative_to(self, other: "Window") -> "Window":
        return Window(self.row - other.row, self.col - other.col, self.rows, self.cols)

    def holds(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        rows, cols = rows - self.row, cols - self.col
        return (rows >= 0) & (rows < self.rows) & (cols >= 0) & (cols < self.cols)

    def every(self, step: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
        """Slices to every ``step``-th pixel of the scene: in this window, and in an overview."""
        spans = (self.row, self.rows), (self.col, self.cols)
        inside = tuple(slice(-start % step, None, step) for start, _ in spans)
        return inside, tuple(
            slice(-(-start // step), -(-(start + n) // step)) for start, n in spans
        )

    def blocks(self, rows: int, cols: int) -> Iterator["Window"]:
        """Cut into blocks of at most ``rows`` x ``cols``, in reading order."""
        for row in range(self.row, self.row + self.rows, rows):
            for col in range(self.col, self.col + self.cols, cols):
                yield Window(row, col, rows, cols).intersect(self)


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
        array = _unmasked(cube)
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


@dataclass(frozen=True, eq=False)
class Labels:
    """The labelled pixels of a grid, in reading order, with the user's class ids."""

    shape: tuple[int, int]
    rows: Int[np.ndarray, " pixels"] = field(repr=False)
    cols: Int[np.ndarray, " pixels"] = field(repr=False)
    ids: Int[np.ndarray, " pixels"] = field(repr=False)
    name: str = "the label array"
    names: Mapping[int, str] = field(default_factory=dict)
    colours: Mapping[int, Colour] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if len(self.ids) > MAX_CLASSES and len(self.classes) > MAX_CLASSES:
            raise InputError(
                f"{self.name} holds {len(self.classes):,} different values, and the limit is "
                f"{MAX_CLASSES:,} classes. It looks like an image: give a file of class ids."
            )

    @classmethod
    def from_array(
        cls,
        array: ArrayLike,
        *,
        unlabelled: Iterable[float] | None = None,
        name: str = "the label array",
        **details: Any,
    ) -> Self:
        """Take ids from ``(rows, cols)``.

        NaN, negative numbers and the values in ``unlabelled`` (0 by default) mark no label.
        """
        values = _unmasked(array)
        if values.ndim == 3 and values.shape[2] == 1:
            values = values[..., 0]
        if values.ndim != 2 or values.dtype.kind not in "biuf":
            raise InputError(
                f"{name} has shape {values.shape} and type {values.dtype}. "
                "Give class ids as (rows, cols)."
            )
        skipped = [0] if unlabelled is None else list(unlabelled)
        rows, cols = np.nonzero(np.isfinite(values) & (values >= 0) & ~np.isin(values, skipped))
        found = values[rows, cols].astype(np.float64)
        if (odd := found[(found != np.round(found)) | (found > MAX_CLASS_ID)]).size:
            raise InputError(
                f"{name} holds {odd[0]:g}, but class ids are whole numbers up to "
                f"{MAX_CLASS_ID:,}. Resample labels by nearest neighbour, or name that value "
                "with --unlabelled."
            )
        down, across, ids = (part.astype(np.int32) for part in (rows, cols, found))
        return cls((values.shape[0], values.shape[1]), down, across, ids, name, **details)

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def classes(self) -> Int[np.ndarray, " classes"]:
        return np.unique(self.ids)

    @property
    def counts(self) -> dict[int, int]:
        ids, counts = np.unique(self.ids, return_counts=True)
        return dict(zip(ids.tolist(), counts.tolist(), strict=True))

    @property
    def flat(self) -> Int[np.ndarray, " pixels"]:
        """Each pixel's place in reading order."""
        return self.rows.astype(np.int64) * self.shape[1] + self.cols

    def name_of(self, class_id: int) -> str:
        return self.names.get(class_id, f"class {class_id}")

    def take(self, which: np.ndarray) -> Self:
        """The pixels that a mask or an ascending index picks."""
        return replace(self, rows=self.rows[which], cols=self.cols[which], ids=self.ids[which])

    def without(self, other: "Labels") -> Self:
        return self.take(~np.isin(self.flat, other.flat))

    def to_array(self, fill: int = 0) -> Int[np.ndarray, "rows cols"]:
        array = np.full(self.shape, fill, np.int32)
        array[self.rows, self.cols] = self.ids
        return array


def as_scene(scene: Scene | ArrayLike) -> Scene:
    return scene if isinstance(scene, Scene) else Scene.from_array(scene)


def as_labels(labels: Labels | ArrayLike, scene: Scene) -> Labels:
    """``labels`` as ``Labels``, checked against the scene's grid."""
    labels = labels if isinstance(labels, Labels) else Labels.from_array(labels)
    if labels.shape != scene.shape:
        raise InputError(
            f"{labels.name} is {labels.shape[0]} x {labels.shape[1]} pixels but {scene.name} is "
            f"{scene.rows} x {scene.cols}, and they are not both georeferenced, so they cannot "
            "be aligned. Export the labels on the cube's grid."
        )
    return labels


def by_block(rows: np.ndarray, cols: np.ndarray, side: int) -> list[np.ndarray]:
    """Indices of the pixels, grouped by the square block that each lies in."""
    block = (rows // side).astype(np.int64) * 2**32 + cols // side
    order = np.argsort(block, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(block[order])) + 1) if len(order) else []


def gather(
    read: Callable[[Window], np.ndarray],
    rows: np.ndarray,
    cols: np.ndarray,
    out: np.ndarray,
    *,
    side: int,
) -> np.ndarray:
    """Fill ``out`` with some pixels, from windows around them of at most ``side`` pixels a side."""
    for members in by_block(rows, cols, side):
        box = Window.around(rows[members], cols[members])
        out[members] = read(box)[rows[members] - box.row, cols[members] - box.col]
    return out


def _unmasked(array: ArrayLike) -> np.ndarray:
    if isinstance(array, np.ma.MaskedArray):
        return np.ma.filled(array.astype(np.result_type(array.dtype, np.float32)), np.nan)
    return np.asarray(array)
