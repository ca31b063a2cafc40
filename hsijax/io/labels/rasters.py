"""Labels from a raster of class ids, or of colours."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hsijax.errors import InputError, warn
from hsijax.graphics.colours import hex_of
from hsijax.scene import MULTI_LABEL_REMEDY, Labels, Scene, Window
from hsijax.scene.classes import NO_CLASS, LabelOptions, assign_ids, renumbered

_MOST_COLOURS = 64
_IGNORE_IDS = (99, 127, 254, 255, 999, 9999, 32767, 65535)
_IGNORE_NAMES = re.compile(r"(?i)_*(ignored?|unlabell?ed|no ?data|unclassified)_*")


def from_raster(raster: Scene, options: LabelOptions) -> Labels:
    if raster.bands > 4 or (raster.bands == 2 and not raster.bad_bands):
        raise InputError(
            f"{raster.name} has {raster.bands} bands, but labels are one band of class ids or a "
            "colour image. Check that the cube and the labels are not swapped. "
            + MULTI_LABEL_REMEDY
        )
    if raster.bands >= 3:
        raster = _decoded(raster, options)
    skipped, parts = skipped_ids(raster, options), []
    zeros = blanks = 0
    for window, values in _strips(raster):
        part = Labels.from_array(values[..., 0], unlabelled=skipped, name=raster.name)
        zeros, blanks = zeros + (values == 0).sum(), blanks + np.isnan(values).sum()
        parts.append(np.stack([part.rows + window.row, part.cols, part.ids]))
    rows, cols, ids = np.concatenate(parts, axis=1)
    present = set(np.unique(ids).tolist())
    names = {k: name for k, name in raster.class_names.items() if k in present and name}
    colours = {k: colour for k, colour in raster.class_colours.items() if k in present}
    labels = Labels(raster.shape, rows, cols, ids, raster.name, names, colours, raster.notes)
    if options.unlabelled is None and 0 < zeros < blanks and (raster.nodata or 0) > 0:
        warn(
            f"{raster.name} marks most of its pixels with the nodata value {raster.nodata:g}, and "
            f"{zeros:,} with 0, which is no label either. If 0 is a class, give --unlabelled -1."
        )
    if not raster.class_zero:
        _warn_of_background(labels, options)
        _check_for_blends(labels, raster.format)
    return renumbered(labels, options.known)


def _warn_of_background(labels: Labels, options: LabelOptions) -> None:
    """255 and its like, and white, customarily mark what is to be ignored."""
    counts = labels.counts
    for k, count in counts.items():
        name, others = labels.names.get(k, ""), [other for other in counts if other != k]
        most = 2 * count > labels.shape[0] * labels.shape[1]
        apart = k in _IGNORE_IDS and k > 2 * max(others, default=k) and (most or k > 99)
        if (most and name == "#ffffff") or (apart and not name) or _IGNORE_NAMES.fullmatch(name):
            value, share = f"'{name}'" if name else k, count / (labels.shape[0] * labels.shape[1])
            zero = " That also makes 0 a class." * (not name and options.unlabelled is None)
            warn(
                f"In {labels.name}, {value} covers {100 * share:.3g} % of the pixels, and is read "
                f"as a class. If it marks no label, give --unlabelled {value}.{zero}"
            )


def _check_for_blends(labels: Labels, format: str) -> None:
    """Compression and smoothing make up ids between the true ones, in a fringe around them."""
    ids, index = np.unique(labels.ids, return_inverse=True)
    blended = np.zeros(len(ids), bool)
    if len(ids) > 5 and not labels.names:
        pairs = np.flatnonzero((np.diff(labels.cols) == 1) & (np.diff(labels.rows) == 0))
        same = index[pairs] == index[pairs + 1]
        alike, unlike = (
            np.bincount(index[pairs[own]], minlength=len(ids)) for own in (same, ~same)
        )
        blended = unlike > alike
    blends = int(blended.sum())
    is_mask = 2 * blended[index].sum() < labels.shape[0] * labels.shape[1]  # and no photograph
    found = (
        f"{labels.name} has {len(ids)} ids, and {blends} of them occur only in specks and fringes"
    )
    remedy = "Export the mask again from where it was drawn, as PNG and without smoothing."
    lossy = any(word in format for word in ("JPEG", "WEBP")) and "JP2" not in format
    if lossy and 2 * blends > len(ids):
        raise InputError(f"{found}. Its format, {format}, is lossy, and makes up ids. {remedy}")
    if lossy:
        warn(f"{labels.name} is a lossy format, {format}, which can make up ids. {remedy}")
    elif is_mask and 2 * blends > len(ids) and ids.max() > len(ids) + 20:
        warn(f"{found}, as smoothing or lossy compression leaves them. {remedy}")


def skipped_ids(raster: Scene, options: LabelOptions) -> list[float]:
    colours = ((k, hex_of(colour)) for k, colour in raster.class_colours.items())
    titles = [*raster.class_names.items(), *colours]
    return options.skipped_numbers + [k for k, title in titles if options.skips(title)]


def _strips(raster: Scene) -> Iterator[tuple[Window, np.ndarray]]:
    for window in raster.window.blocks(max(2**21 // raster.cols, 1), raster.cols):
        yield window, raster.read(window, dtype=np.float64)


def _decoded(image: Scene, options: LabelOptions) -> Scene:
    """A colour image as class ids, named by colour. Black and transparent pixels have no label."""
    ambiguous = InputError(
        f"{image.name} has {image.bands} bands, and is not a picture of at most {_MOST_COLOURS} "
        "flat colours from 0 to 255. Give one band of class ids, or save it as PNG without "
        f"smoothing or lossy compression. {MULTI_LABEL_REMEDY}"
    )

    def codes(values: np.ndarray) -> np.ndarray:
        shown = np.isfinite(values).any(axis=-1) & (image.bands == 3 or values[..., 3] > 0)
        # A nodata value masks a colour only where all three channels have it.
        rgb = np.nan_to_num(values[..., :3], nan=image.nodata or 0)[shown]
        if ((rgb < 0) | (rgb > 255) | (rgb % 1 != 0)).any():
            raise ambiguous
        packed = np.full(shown.shape, -1)
        packed[shown] = rgb @ [65536, 256, 1]
        return packed

    found = np.unique(np.concatenate([np.unique(codes(values)) for _, values in _strips(image)]))
    if (found >= 0).sum() > _MOST_COLOURS or not (found[found >= 0] & 0xFEFEFE).any():
        raise ambiguous  # the second case is a band of zeros and ones for each class
    colours = [(code >> 16 & 255, code >> 8 & 255, code & 255) for code in found.tolist()]
    titles = [
        hex_of(colour) if code >= 0 else None for code, colour in zip(found, colours, strict=True)
    ]
    skipped = ("#000000",) if options.unlabelled is None else options.unlabelled
    ids, names = assign_ids(image.name, titles, options._replace(unlabelled=skipped))
    if all(len(set(colour)) == 1 for colour in colours) and found.max() < 0xFFFFFF:  # ids as grey
        ids, names, colours = np.where(found < 0, NO_CLASS, found & 255), {}, []
    table = np.where(ids == NO_CLASS, np.nan, ids)

    def read(window: Window) -> np.ndarray:
        return table[np.searchsorted(found, codes(image.read(window, dtype=np.float64)))][..., None]

    palette = dict(zip(ids.tolist(), colours, strict=False))
    coded = replace(image, bands=1, reader=read, nodata=None, class_names=names)
    return replace(coded, class_colours=palette).noting(
        "Each colour is a class. --unlabelled '#rrggbb' names those that are not, in place of "
        "black."
    )
