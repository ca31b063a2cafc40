"""Sparse labels, with one class a pixel or with several."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Int
from numpy.typing import ArrayLike

from hsijax.errors import InputError, worded
from hsijax.scene.cubes import Colour, Scene, is_xarray, unmasked
from hsijax.scene.windows import Window

MAX_CLASSES = 1_000
MAX_CLASS_ID = 2**31 - 2
MIN_COVER = 0.1  # of a pixel, from which a class counts as present in it
MULTI_LABEL_REMEDY = (
    'For several classes a pixel, choose a multi-label recipe: `recipe="ssae-ecc"`.'
)


@dataclass(frozen=True, eq=False)
class Labels:
    """The labelled pixels of a grid, in reading order, with the user's class ids."""

    shape: tuple[int, int]
    rows: Int[np.ndarray, " pixels"] = field(repr=False)  #: each pixel's row
    cols: Int[np.ndarray, " pixels"] = field(repr=False)  #: each pixel's column
    ids: Int[np.ndarray, " pixels"] = field(repr=False)  #: each pixel's class
    name: str = "the label array"
    names: Mapping[int, str] = field(default_factory=dict)
    colours: Mapping[int, Colour] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()
    #: The ids that hsijax gave to names or colours. They are never matched with a file's numbers.
    made_up: frozenset[int] = field(default=frozenset(), repr=False)
    #: Whether some of the pixels were suggested by a model. Those are harder than most.
    suggested: bool = field(default=False, repr=False)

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
        values = _pixels(array, name)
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
                "with `unlabelled`."
            )
        down, across, ids = (part.astype(np.int32) for part in (rows, cols, found))
        return cls((values.shape[0], values.shape[1]), down, across, ids, name, **details)

    @classmethod
    def from_claims(
        cls, shape: tuple[int, int], claims: np.ndarray, classes: Iterable[int] = (), **details: Any
    ) -> Self:
        """From rows, columns and ids. A pixel that two classes claim is left out."""
        rows, cols, ids = claims.astype(np.int32)
        flat = rows.astype(np.int64) * shape[1] + cols
        _, first, pixel = np.unique(flat, return_index=True, return_inverse=True)
        kept = first[np.bincount(pixel, ids != ids[first][pixel], len(first)) == 0]
        return cls(shape, rows[kept], cols[kept], ids[kept], **details)

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def classes(self) -> Int[np.ndarray, " classes"]:
        return self._tally[0].copy()

    @cached_property
    def _tally(self) -> tuple[np.ndarray, np.ndarray]:
        """Kept, since full masks have millions of pixels."""
        return np.unique(self.ids, return_counts=True)

    @property
    def counts(self) -> dict[int, int]:
        """The pixels of each class."""
        return self.strata

    @property
    def strata(self) -> dict[int, int]:
        """The pixels under each value of ``ids``, by which splits and folds are drawn."""
        ids, counts = self._tally
        return dict(zip(ids.tolist(), counts.tolist(), strict=True))

    @property
    def flat(self) -> Int[np.ndarray, " pixels"]:
        """Each pixel's place in reading order."""
        return self.rows.astype(np.int64) * self.shape[1] + self.cols

    @property
    def claims(self) -> Int[np.ndarray, "3 claims"]:
        """A row, a column and an id for each class of each pixel."""
        return np.stack([self.rows, self.cols, self.ids])

    @property
    def details(self) -> dict[str, Any]:
        """All but the pixels, as keywords for other labels of the same classes."""
        keys = "name", "names", "colours", "notes", "made_up", "suggested"
        return {key: getattr(self, key) for key in keys}

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *map(worded, notes)))

    def name_of(self, class_id: int) -> str:
        return self.names.get(class_id, f"class {class_id}")

    def holds(self, classes: np.ndarray) -> Bool[np.ndarray, "pixels classes"]:
        return self.ids[:, None] == classes

    def take(self, which: np.ndarray) -> Self:
        """The pixels that a mask or an ascending index picks."""
        return replace(self, rows=self.rows[which], cols=self.cols[which], ids=self.ids[which])

    def within(self, window: Window) -> Self:
        """The pixels inside a window, on the window's own grid."""
        own = self.take(window.holds(self.rows, self.cols))
        rows, cols = own.rows - window.row, own.cols - window.col
        return replace(own, shape=window.shape, rows=rows, cols=cols)

    def starts(self, extents: Sequence[Window]) -> np.ndarray:
        """Where the pixels of windows that lie one below another begin, and then their end."""
        tops = np.array([extent.row for extent in extents], self.rows.dtype)
        return np.append(self.rows.searchsorted(tops), len(self))

    def without(self, other: "Labels") -> Self:
        return self.take(~np.isin(self.flat, other.flat))

    def without_classes(self, ids: list[int]) -> Self:
        return self.take(~np.isin(self.ids, ids))

    def to_array(self, fill: int = 0) -> Int[np.ndarray, "rows cols"]:
        array = np.full(self.shape, fill, np.int32)
        array[self.rows, self.cols] = self.ids
        return array


@dataclass(frozen=True, eq=False, kw_only=True)
class MultiLabels(Labels):
    """Labels with one or more classes a pixel. ``ids`` holds only each pixel's rarest."""

    class_ids: Int[np.ndarray, " classes"] = field(repr=False)  # ascending; some may never occur
    present: Bool[np.ndarray, "pixels classes"] = field(repr=False)

    @classmethod
    def of(
        cls,
        shape: tuple[int, int],
        rows: np.ndarray,
        cols: np.ndarray,
        present: np.ndarray,
        class_ids: np.ndarray,
        **details: Any,
    ) -> Self:
        """The pixels must be in reading order. One with no class is left out."""
        kept, order = present.any(axis=1), np.argsort(class_ids)
        present, class_ids = present[kept][:, order], np.asarray(class_ids, np.int32)[order]
        by_rarity = np.argsort(present.sum(axis=0), kind="stable")
        rarest = by_rarity[present[:, by_rarity].argmax(axis=1)] if len(present) else order[:0]
        down, across = (places[kept].astype(np.int32) for places in (rows, cols))
        return cls(
            shape, down, across, class_ids[rarest], class_ids=class_ids, present=present, **details
        )

    @classmethod
    def from_claims(
        cls, shape: tuple[int, int], claims: np.ndarray, classes: Iterable[int] = (), **details: Any
    ) -> Self:
        """A pixel has every class that claims it. ``classes`` are listed even if none does."""
        rows, cols, ids = claims.astype(np.int64)
        pixels, pixel = np.unique(rows * shape[1] + cols, return_inverse=True)
        listed = np.union1d(ids, np.fromiter(classes, int))
        present = np.zeros((len(pixels), len(listed)), bool)
        present[pixel, np.searchsorted(listed, ids)] = True
        return cls.of(shape, *np.divmod(pixels, shape[1]), present, listed, **details)

    @classmethod
    def from_bands(
        cls, bands: ArrayLike, *, min_cover: float = MIN_COVER, name: str = "the label array"
    ) -> Self:
        """From ``(rows, cols, classes)`` of 0 and 1, or of fractions. Ids count from 1."""
        shares = checked_shares(_pixels(bands, name), name)
        rows, cols = np.indices(shares.shape[:2]).reshape(2, -1)
        present = covers(shares, min_cover).reshape(len(rows), -1)
        ids = np.arange(1, shares.shape[2] + 1)
        return cls.of((shares.shape[0], shares.shape[1]), rows, cols, present, ids, name=name)

    @property
    def classes(self) -> Int[np.ndarray, " classes"]:
        return self.class_ids

    @property
    def counts(self) -> dict[int, int]:
        return dict(zip(self.class_ids.tolist(), self.present.sum(axis=0).tolist(), strict=True))

    @property
    def claims(self) -> Int[np.ndarray, "3 claims"]:
        pixel, place = np.nonzero(self.present)
        return np.stack([self.rows[pixel], self.cols[pixel], self.class_ids[place]])

    @property
    def mixed(self) -> float:
        """The share of pixels that hold several classes."""
        return float(np.sum(self.present.sum(axis=1) > 1) / max(len(self), 1))

    def holds(self, classes: np.ndarray) -> Bool[np.ndarray, "pixels classes"]:
        return self.present @ (self.class_ids[:, None] == classes)

    def take(self, which: np.ndarray) -> Self:
        picked = {name: getattr(self, name)[which] for name in ("rows", "cols", "ids", "present")}
        return replace(self, **picked)

    def without_classes(self, ids: list[int]) -> Self:
        kept, places = ~np.isin(self.class_ids, ids), (self.shape, self.rows, self.cols)
        return self.of(*places, self.present[:, kept], self.class_ids[kept], **self.details)

    def to_array(self, fill: int = 0) -> Int[np.ndarray, "rows cols classes"]:
        array = np.full((*self.shape, len(self.class_ids)), fill, np.int8)
        array[self.rows, self.cols] = self.present
        return array


def _pixels(array: ArrayLike, name: str) -> np.ndarray:
    if is_xarray(array):
        return Scene.from_array(array, name=name).read(dtype=np.float64)
    return unmasked(array, name)


def checked_shares(values: np.ndarray, name: str) -> np.ndarray:
    """Shares of a pixel, with 0 for NaN and negative numbers."""
    shares = np.maximum(np.nan_to_num(values.astype(np.float32)), 0)
    if shares.max(initial=0) > 1.01:
        raise InputError(
            f"{name} has {shares.shape[-1]} bands, which a multi-label recipe reads as one for "
            f"each class, but holds {shares.max():g}. Give 0 and 1, fractions from 0 to 1, or one "
            "band of class ids."
        )
    return shares


def covers(shares: np.ndarray, least: float) -> np.ndarray:
    return (shares > 0) & (shares >= least - 1e-6)


def as_labels(labels: Labels | ArrayLike, scene: Scene) -> Labels:
    """``labels`` as ``Labels``, checked against the scene's grid."""
    if not isinstance(labels, Labels):
        values = _pixels(labels, "the label array")
        layered = values.ndim == 3 and values.shape[2] > 1
        labels = MultiLabels.from_bands(values) if layered else Labels.from_array(values)
    if labels.shape != scene.shape:
        raise InputError(
            f"{labels.name} is {labels.shape[0]} x {labels.shape[1]} pixels but {scene.name} is "
            f"{scene.rows} x {scene.cols}, and they are not both georeferenced, so they cannot "
            "be aligned. Export the labels on the cube's grid."
        )
    return labels


def suited(labels: Labels, multi_label: bool, recipe: str) -> Labels:
    """``labels`` in the form that a recipe takes."""
    if isinstance(labels, MultiLabels) == multi_label:
        return labels
    if isinstance(labels, MultiLabels) and labels.mixed:
        raise InputError(
            f"{100 * labels.mixed:.3g} % of the pixels of {labels.name} have several classes, but "
            f"the recipe {recipe} gives each one. {MULTI_LABEL_REMEDY}"
        )
    kind = MultiLabels if multi_label else Labels
    return kind.from_claims(labels.shape, labels.claims, **labels.details)
