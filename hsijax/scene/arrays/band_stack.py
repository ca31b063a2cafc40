"""One cube from bands that are kept apart: a file, a page, a variable or a detector each."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hsijax.errors import InputError, listing
from hsijax.scene.cubes import Scene
from hsijax.scene.values import for_each
from hsijax.scene.wavelengths import known_widths, with_wavelengths
from hsijax.scene.windows import Window


def stack(name: str, parts: Sequence[Scene], format: str) -> Scene:
    """On the finest part's grid, and by wavelength if every part has them. Bands at 0 nm go.

    Each part keeps its own type, nodata, scale and offset.
    """
    finest = min(parts, key=_pixel_area)
    nodata = parts[0].nodata
    alike = all(repr(part.nodata) == repr(nodata) for part in parts)
    readers, whole = zip(*(on_grid(part, finest) for part in parts), strict=True)
    dtype = np.result_type(*(part.dtype for part in parts))
    if masking := not (alike and all(whole)):
        dtype, nodata = np.result_type(dtype, np.float32), None

    def joined(key: str, missing: float) -> np.ndarray | None:
        own = [(getattr(part, key), part.bands) for part in parts]
        filled = [np.full(bands, missing) if values is None else values for values, bands in own]
        return None if all(values is None for values, _ in own) else np.concatenate(filled)

    starts = np.cumsum([0, *(part.bands for part in parts)])
    order, centres = np.arange(starts[-1]), joined("wavelengths", np.nan)
    if centres is not None and np.isfinite(centres).all():
        order = np.argsort(centres, kind="stable")
        order = order[centres[order] > 0]
    else:
        centres = None
    targets = np.full(starts[-1], -1)
    targets[order] = np.arange(len(order))
    places = np.split(targets, starts[1:-1])  # of each part's bands in the cube, or -1

    def read(window: Window) -> np.ndarray:
        values = np.empty((len(order), *window.shape), dtype)
        with_nan: list[tuple[int, np.ndarray]] = []  # from parts of whole numbers that mask some

        def fill(k: int, stored: np.ndarray) -> None:
            if stored.dtype.kind == "f" != values.dtype.kind:
                return with_nan.append((k, stored))
            for band, place in zip(np.moveaxis(stored, 2, 0), places[k], strict=True):
                if place >= 0:
                    values[place] = band
                    if masking and parts[k].nodata is not None:
                        values[place][band == parts[k].nodata] = np.nan

        for_each(lambda k: fill(k, readers[k](window)), range(len(parts)), values.size)
        if with_nan:
            values = values.astype(np.result_type(dtype, np.float32))
            for pair in with_nan:
                fill(*pair)
        return np.moveaxis(values, 0, 2)

    titles = [title for part in parts for title in part.band_names or [""] * part.bands]
    bad = [start + k for start, part in zip(starts, parts, strict=False) for k in part.bad_bands]
    scale, offset = joined("scale", 1.0), joined("offset", 0.0)
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    if coarse := [p for p in parts if _pixel_area(p) > 1.01 * _pixel_area(finest)]:
        listed = listing("".join(part.band_names[:1]) or part.name for part in coarse)
        notes.append(f"Put the coarser {listed} on the finest grid, by nearest neighbour.")
    if len(order) < starts[-1]:
        notes.append(f"Left out {starts[-1] - len(order)} bands that have no wavelength.")
    scene = Scene(
        name,
        *finest.shape,
        len(order),
        read,
        dtype=dtype.name,
        format=format,
        nodata=nodata,
        guess_fill=finest.guess_fill,
        bad_bands=tuple(np.flatnonzero(np.isin(order, bad)).tolist()),
        scale=None if scale is None else scale[order],
        offset=None if offset is None else offset[order],
        georeference=finest.georeference,
        notes=tuple(notes),
        band_names=tuple(titles[k] for k in order) if len(titles) == starts[-1] else (),
    )
    if centres is None:
        return scene
    widths = joined("widths", np.nan)
    return with_wavelengths(scene, centres[order], None if widths is None else widths[order], "nm")


def are_detectors(parts: Sequence[Scene]) -> bool:
    """Whether each cube covers a range of wavelengths of its own, with little overlap."""
    known = [part.wavelengths for part in parts if part.wavelengths is not None]
    if len(known) < len(parts) or any(known_widths(w, None) is None for w in known):
        return False
    low, high = np.transpose(sorted((w[w > 0].min(), w.max()) for w in known))
    spans = np.minimum((high - low)[:-1], (high - low)[1:])
    return bool((high[:-1] - low[1:] < 0.5 * spans).all())


def on_same_ground(a: Scene, b: Scene) -> bool:
    """Whether their corners lie within a coarse pixel of each other, or neither has a grid."""
    own, other = a.georeference, b.georeference
    if own.transform is None or other.transform is None:
        return own.transform is None and other.transform is None
    if _pixel_area(a) < _pixel_area(b):
        return on_same_ground(b, a)
    step = ~own.transform @ other.transform
    apart = np.subtract([step @ (0, 0), step @ (b.cols, b.rows)], [(0, 0), (a.cols, a.rows)])
    return own.crs == other.crs and bool(np.abs(apart).max() < 0.99)


def _pixel_area(scene: Scene) -> float:
    transform = scene.georeference.transform
    return 1 / (scene.rows * scene.cols) if transform is None else abs(transform.determinant)


def on_grid(part: Scene, grid: Scene) -> tuple[Callable[[Window], np.ndarray], bool]:
    """A reader of the part's stored values on the grid, and whether it covers all of that."""
    own, place = part.georeference, grid.georeference
    scales, shifts = np.divide(part.shape, grid.shape), np.zeros(2)
    fits = abs(part.rows * grid.cols - part.cols * grid.rows) <= max(grid.shape)
    if own.transform is not None and place.transform is not None:
        step = ~own.transform @ place.transform
        scales, shifts = np.array([step.e, step.a]), np.array([step.f, step.c])
        fits = own.crs == place.crs and abs(step.b) + abs(step.d) < 1e-6
    elif part.shape != grid.shape:
        fits &= own.transform is None and place.transform is None
    if not fits:
        raise InputError(
            f"{part.name} ({part.rows} x {part.cols}) and {grid.name} ({grid.rows} x {grid.cols}) "
            "differ in CRS, rotation or extent, so they cannot be bands of one cube. Warp them to "
            "one grid, or leave one out."
        )
    rows, cols = (
        np.floor((np.arange(side) + 0.5) * scale + shift + 1e-6).astype(int)
        for side, scale, shift in zip(grid.shape, scales, shifts, strict=True)
    )
    if np.array_equal(rows, np.arange(part.rows)) and np.array_equal(cols, np.arange(part.cols)):
        return part.reader, True
    near = rows.clip(0, part.rows - 1), cols.clip(0, part.cols - 1)
    whole = np.array_equal(near[0], rows) and np.array_equal(near[1], cols)

    def read(window: Window) -> np.ndarray:
        down, across = window.slices
        box = Window.around(near[0][down], near[1][across])
        values = (
            part.reader(box).take(near[1][across] - box.col, 1).take(near[0][down] - box.row, 0)
        )
        if not whole:
            values = values.astype(np.result_type(values, np.float32))
            values[near[0][down] != rows[down]] = values[:, near[1][across] != cols[across]] = (
                np.nan
            )
        return values

    return read, whole


def named_band(scene: Scene, name: str) -> Scene:
    return replace(scene, band_names=(name,)) if scene.bands == 1 else scene
