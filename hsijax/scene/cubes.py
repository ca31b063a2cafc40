"""A cube that is read by window."""

from abc import ABCMeta
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial, singledispatch
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeGuard

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from hsijax.errors import InputError, worded
from hsijax.scene.swaths import Swath
from hsijax.scene.threads import for_each
from hsijax.scene.windows import Window, gather

if TYPE_CHECKING:
    import xarray
    from rasterio import CRS, Affine
    from rasterio.control import GroundControlPoint
    from rasterio.rpc import RPC
    from typing_extensions import TypeIs

MAX_BANDS = 10_000
_CACHED_VALUES = 2**18  # are converted at a time, so that each pass finds them in the cache

Colour = tuple[int, int, int]


@dataclass(frozen=True)
class Georeference:
    """Where the pixels lie, in rasterio's types. Any part may be missing."""

    transform: "Affine | None" = None
    crs: "CRS | None" = None
    gcps: "tuple[GroundControlPoint, ...]" = ()
    rpcs: "RPC | None" = None
    swath: Swath | None = field(default=None, compare=False)

    @property
    def kind(self) -> str | None:
        """What places the pixels: the most exact of the parts that it has."""
        parts = {
            "a grid": self.transform is not None,
            "a longitude and latitude for each pixel": self.swath is not None,
            "control points": len(self.gcps) >= 3,
            "RPCs": self.rpcs is not None,
        }
        return next((kind for kind, present in parts.items() if present), None)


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
    class_zero: bool = field(default=False, repr=False)  # in a map of hsijax's, 0 is a class
    correction: str = ""  # the reference scans that were applied: "dark", "white", or both
    extents: tuple[Window, ...] = field(default=(), repr=False)  # of its tiles, if it has any
    sensor: str = field(default="", repr=False)  # as its header names it
    #: Of a raster that hsijax wrote, the ids that it gave to names. None for any other raster.
    made_up: frozenset[int] | None = field(default=None, repr=False)
    suggested: bool = field(default=False, repr=False)  # of a raster of labels, as for ``Labels``
    #: Counts by cause the pixels that ``reader`` leaves out because the file flags them.
    count_flagged: Callable[[], Counter[str]] | None = field(default=None, repr=False)
    #: Those of ``bad_bands`` that the user has left out.
    unwanted_bands: tuple[int, ...] = field(default=(), repr=False)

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

    @staticmethod
    def from_array(cube: ArrayLike, *, name: str = "the cube", **details: Any) -> "Scene":
        """Wrap ``(rows, cols, bands)`` or ``(rows, cols)``. Masked values count as nodata.

        An object of xarray's is read by its dimension names, fill, wavelengths and CRS.
        """
        scene = wrapped(cube, name, details.get("nodata"))
        for key in ("wavelengths", "widths"):
            if details.get(key) is not None:
                details[key] = np.asarray(details[key], float).ravel()
                if (count := len(details[key])) != scene.bands:
                    raise InputError(
                        f"{name} has {scene.bands} bands but {count} {key}. Give one a band."
                    )
        return replace(scene, **details)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.cols

    @property
    def window(self) -> Window:
        return Window(0, 0, self.rows, self.cols)

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *map(worded, notes)))

    def read(
        self, window: Window | None = None, *, dtype: type = np.float32
    ) -> Float[np.ndarray, "rows cols bands"]:
        """A fresh array of the window's values, scaled, with NaN wherever there is no data."""
        stored = self.reader(window or self.window)
        values: np.ndarray = np.empty(stored.shape, dtype)
        step = max(_CACHED_VALUES // max(values[:1].size, 1), 1)

        def convert(row: int) -> None:
            part, source = values[row : row + step], stored[row : row + step]
            if source.strides[2] % 1024 == 0:  # such bands evict each other from the cache
                wider = np.pad(np.moveaxis(source, 2, 0), ((0, 0), (0, 0), (0, 1)))
                source = np.moveaxis(wider[..., :-1], 0, 2)
            with np.errstate(over="ignore", invalid="ignore"):
                part[...] = source
                if stored.dtype.kind == "f":  # such values are fill, and their squares overflow
                    part[np.abs(part) >= 1e18] = np.nan
                if self.nodata is not None:
                    part[part == dtype(self.nodata)] = np.nan
                self.scaled(part)

        # Converting a value takes an eighth as long as decoding one.
        for_each(convert, range(0, len(values), step), values.size // 8)
        return values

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


class Xarray(metaclass=ABCMeta):  # noqa: B024
    """A ``DataArray`` or a ``Dataset``, known by its attributes so that xarray is not imported."""

    @classmethod
    def __subclasshook__(cls, other: type) -> bool:
        return all(hasattr(other, name) for name in ("dims", "attrs", "coords"))


def is_xarray(given: object) -> TypeGuard["xarray.DataArray | xarray.Dataset"]:
    return isinstance(given, Xarray)


@singledispatch
def wrapped(cube: object, name: str, nodata: float | None) -> Scene:
    """An array as a scene. ``scene.arrays`` adds the kinds of array that describe themselves."""
    array = unmasked(cube, name)
    if array.ndim not in (2, 3) or array.dtype.kind not in "biuf":
        raise InputError(
            f"{name} has shape {array.shape} and type {array.dtype}. "
            "Give real numbers as (rows, cols, bands)."
        )
    array = np.atleast_3d(array)
    rows, cols, bands = array.shape
    return Scene(
        name, rows, cols, bands, lambda w: array[w.slices], array.dtype.name, nodata=nodata
    )


def as_scene(scene: Scene | ArrayLike) -> Scene:
    return scene if isinstance(scene, Scene) else Scene.from_array(scene)


def is_path(given: object) -> "TypeIs[str | Path]":
    return isinstance(given, str) or hasattr(given, "__fspath__")


class HasGeoInterface(Protocol):
    @property
    def __geo_interface__(self) -> Mapping[str, object]: ...


Shapes = HasGeoInterface | Mapping[str, object]  # an object of GeoPandas's, or GeoJSON


def has_features(given: object) -> "TypeIs[Shapes]":
    return hasattr(given, "__geo_interface__") or (isinstance(given, Mapping) and "type" in given)


def unmasked(array: object, name: str) -> np.ndarray:
    if isinstance(array, np.ma.MaskedArray):
        return np.ma.filled(array.astype(np.result_type(array.dtype, np.float32)), np.nan)
    listed = array if isinstance(array, list | tuple) else ()
    if any(isinstance(item, Scene) or getattr(item, "ndim", 0) > 2 for item in listed):
        raise InputError(f"Got a list of {len(listed)} scenes, where one is taken. Give just one.")
    try:
        return np.asarray(array)
    except (ValueError, TypeError):
        raise InputError(f"{name} is a {type(array).__name__}, and no array. Give one.") from None
