"""One cube from bands that are kept apart: a file, a page, a variable or a detector each."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hsijax.errors import InputError, listing
from hsijax.scene.cubes import Scene
from hsijax.scene.threads import for_each
from hsijax.scene.wavelengths import known_widths, with_wavelengths
from hsijax.scene.windows import Window


def stack(name: str, parts: Sequence[Scene], format: str) -> Scene:
    """On the finest part's grid, and by wavelength if every part has them. Bands at 0 nm go.

    Each part keeps its own type, nodata, scale and offset.
    """
    finest = min(parts, key=_pixel_area)
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    if coarse := [p for p in parts if _pixel_area(p) > 1.01 * _pixel_area(finest)]:
        listed = listing("".join(part.band_names[:1]) or part.name for part in coarse)
        notes.append(f"Put the coarser {listed} on the finest grid, by nearest neighbour.")
    parts = [on_grid(part, finest) for part in parts]
    if len({repr(part.nodata) for part in parts}) > 1:
        parts = list(map(_with_nan, parts))

    def joined(key: str, missing: float) -> np.ndarray | None:
        own = [(getattr(part, key), part.bands) for part in parts]
        filled = [np.full(bands, missing) if values is None else values for values, bands in own]
        return None if all(values is None for values, _ in own) else np.concatenate(filled)

    bad = np.concatenate([np.isin(range(part.bands), part.bad_bands) for part in parts])
    order, centres = np.arange(len(bad)), joined("wavelengths", np.nan)
    if centres is not None and np.isfinite(centres).all():
        order = np.argsort(centres, kind="stable")
        order = order[centres[order] > 0]
    else:
        centres = None
    if len(order) < len(bad):
        notes.append(f"Left out {len(bad) - len(order)} bands that have no wavelength.")

    def read(window: Window) -> np.ndarray:
        stored = for_each(lambda p: p.reader(window), parts, window.rows * window.cols * len(bad))
        bands = [band for values in stored for band in np.moveaxis(values, 2, 0)]
        return np.moveaxis(np.stack([bands[k] for k in order]), 0, 2)

    titles = [title for part in parts for title in part.band_names or [""] * part.bands]
    scale, offset, widths = joined("scale", 1.0), joined("offset", 0.0), joined("widths", np.nan)
    scene = Scene(
        name,
        *finest.shape,
        len(order),
        read,
        dtype=np.result_type(*(part.dtype for part in parts)).name,
        format=format,
        nodata=parts[0].nodata,
        guess_fill=finest.guess_fill,
        bad_bands=tuple(np.flatnonzero(bad[order]).tolist()),
        scale=None if scale is None else scale[order],
        offset=None if offset is None else offset[order],
        georeference=finest.georeference,
        notes=tuple(notes),
        band_names=tuple(titles[k] for k in order) if len(titles) == len(bad) else (),
    )
    if centres is None:
        return scene
    return with_wavelengths(scene, centres[order], None if widths is None else widths[order], "nm")


def _with_nan(part: Scene) -> Scene:
    """Stored values as floats that hold them exactly, with NaN for nodata."""
    floats = np.result_type(part.dtype, np.float32)
    read = partial(replace(part, scale=None, offset=None).read, dtype=floats.type)
    return replace(part, reader=read, dtype=floats.name, nodata=None)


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


def on_grid(part: Scene, grid: Scene) -> Scene:
    """The part on the grid's pixels, by nearest neighbour, with NaN where it does not reach."""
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
        return part
    beyond_rows, beyond_cols = (rows < 0) | (rows >= part.rows), (cols < 0) | (cols >= part.cols)
    rows, cols = rows.clip(0, part.rows - 1), cols.clip(0, part.cols - 1)
    if short := beyond_rows.any() or beyond_cols.any():
        part = _with_nan(part)

    def read(window: Window) -> np.ndarray:
        down, across = window.slices
        box = Window.around(rows[down], cols[across])
        values = part.reader(box).take(cols[across] - box.col, 1).take(rows[down] - box.row, 0)
        if short:
            values[beyond_rows[down]] = values[:, beyond_cols[across]] = np.nan
        return values

    return replace(part, rows=grid.rows, cols=grid.cols, reader=read, georeference=place)


def named_band(scene: Scene, name: str) -> Scene:
    return replace(scene, band_names=(name,)) if scene.bands == 1 else scene
