"""A file of GDAL's that may hold several rasters, such as a TIFF with a page for each band."""

import math
import re
from collections import Counter
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from hsijax.errors import InputError, listing, unknown
from hsijax.io.rasters.dataset import read_raster
from hsijax.io.rasters.gdal import Handle
from hsijax.scene import MAX_BANDS, Scene, Window
from hsijax.scene.arrays.band_stack import stack
from hsijax.scene.arrays.layout import Hints
from hsijax.scene.arrays.scenes import with_band_names


def read_pages(path: Path, hints: Hints) -> Scene:
    handle = Handle.of(path, keep=hints.part or path.suffix.lower() == ".vrt")
    with handle() as dataset:
        listed, paged = dataset.tags(ns="SUBDATASETS"), dataset.driver == "GTiff"
        parts = [name for key, name in listed.items() if key.endswith("_NAME")]
        parts = parts if paged or not dataset.count or dataset.driver == "GPKG" else []
        description = dataset.tags().get("TIFFTAG_IMAGEDESCRIPTION", "")
        images = re.search(r"(?s)^ImageJ=.*\nimages=(\d+)", description)
        if images and not parts and int(images[1]) > dataset.count:
            raise InputError(
                f"{path} holds {images[1]} images behind one page, as ImageJ saves a stack of over "
                "4 GB. Save it as an image sequence, and give that folder."
            )
    if not parts:
        return read_raster(path, hints, handle)
    if len(parts) > MAX_BANDS:
        raise InputError(f"{path} has over {MAX_BANDS:,} pages. Save it as one GeoTIFF or as ENVI.")
    titles = [f"page {k + 1}" if paged else p.rpartition(":")[2] for k, p in enumerate(parts)]
    named = dict(zip(titles, parts, strict=True))
    words = [word.strip() for word in (hints.variable or "*").split(",")]
    wanted = [title for title in titles if any(fnmatchcase(title, word) for word in words)]
    if not wanted:
        raise unknown(f"part of {path}:", str(hints.variable), titles[:20])
    own = hints._replace(part=True)
    pages = {t: read_raster(path, own, Handle(named[t], str(path), keep=True)) for t in wanted}
    read = _alike(pages)
    if hints.labels and not hints.layered and len(read) > 1:
        raise InputError(
            f"{path} has {len(read)} pages that could be the labels. Name one, as with "
            f"`read_labels(variable={read[0]!r})`."
        )
    others = [title for title in titles if title not in read]
    notes = [f"Did not read {listing(others)}. `variable` names another."] * bool(others)
    if len(read) == 1:
        return pages[read[0]].noting(*notes)
    settled = hints.axes != "auto" or hints.shape or hints.bands or others
    if not settled and _has_bands_last(description):
        hints = hints._replace(axes="bands-last")
    return _joined(path, [pages[title] for title in read], read, hints, paged).noting(*notes)


def _has_bands_last(description: str) -> bool:
    """By tifffile's note of the array that it saved: its axes, or else its shape."""
    shape = re.match(r'\{"shape": \[(\d+), (\d+), (\d+)\]', description)
    if axes := re.search(r'"axes": "(\w+)"', description):
        return bool(shape) and axes[1].startswith("YX")
    count, rows, cols = map(int, shape.groups()) if shape else (0, 0, 0)
    short_last, square_first = 0 < 3 * cols <= min(count, rows), count == rows != cols
    return short_last or square_first


def _alike(pages: dict[str, Scene]) -> list[str]:
    """Those of the size that holds the most values, which leaves out previews."""
    sizes = {title: (*page.shape, page.bands) for title, page in pages.items()}
    counts = Counter(sizes.values())
    best = max(counts, key=lambda size: counts[size] * math.prod(size))
    return [title for title, size in sizes.items() if size == best]


def _joined(path: Path, pages: list[Scene], titles: list[str], hints: Hints, paged: bool) -> Scene:
    first, count = pages[0], len(pages)
    if not paged:
        pages = with_band_names(pages, titles)
    elif all(page.bands == 1 for page in pages):
        place = first.georeference  # often only the first page states it
        pages = [replace(page, georeference=place) for page in pages]
    scene = stack(str(path), pages, f"{first.format} of {count} pages")
    # NumPy's (rows, cols, bands), saved by tifffile, has a page for each row.
    by_row = hints.shape == (count, first.rows) != first.shape
    by_row |= hints.shape is None and hints.bands == first.cols != count
    axes = hints.axes if hints.axes != "auto" else "bands-last" if by_row else "bands-first"
    if axes == "bands-first" or first.bands > 1:
        return scene.noting(f"Took its {count} pages for the bands. `axes` overrides.")

    def read(window: Window) -> np.ndarray:
        part = Window(0, window.col, first.rows, window.cols)
        if axes == "bands-last":
            part = Window(window.col, 0, window.cols, first.cols)
        lines = np.stack([page.reader(part)[..., 0] for page in pages[window.slices[0]]])
        return lines if axes == "bands-last" else lines.swapaxes(1, 2)

    cols, bands = first.shape[:: 1 if axes == "bands-last" else -1]
    turned = Scene(str(path), count, cols, bands, read, scene.dtype, scene.format, scene.nodata)
    return turned.noting(f"Took its {count} pages for the rows. `axes` overrides.")
