"""Labels from a raster of class ids, or of colours."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hsijax.errors import InputError
from hsijax.graphics.colours import hex_of
from hsijax.io.labels.class_ids import assign_ids
from hsijax.io.labels.options import READ_AS_MULTI_LABEL, LabelOptions
from hsijax.scene import Labels, Scene, Window
from hsijax.scene.classes import NO_CLASS, ListedClass, is_background, is_colour
from hsijax.scene.mask_checks import without_background

_MOST_COLOURS = 64
_SAMPLE = 100_000  # pixels, in which blends are sought
_PLAIN = (0, 0, 0), (255, 255, 255)


class Mask(NamedTuple):
    raster: Scene  # one band of ids
    skipped: list[float]  # those that are known to mark no label
    in_doubt: bool  # another may be the background
    foreign: bool  # hsijax did not write it

    def details(self, ids: np.ndarray) -> dict[str, Any]:
        own, present = self.raster, set(ids.tolist())
        names = {k: name for k, name in own.class_names.items() if k in present and name}
        colours = {k: colour for k, colour in own.class_colours.items() if k in present}
        made_up = frozenset(own.made_up or ()) & present
        legend = {"names": names, "colours": colours, "made_up": made_up}
        return legend | {"name": own.name, "notes": own.notes, "suggested": own.suggested}


def as_mask(raster: Scene, listed: Sequence[ListedClass], options: LabelOptions) -> Mask:
    """One band of ids, and which of them mark no label. In hsijax's own, every id is a class."""
    raster = replace(raster, scale=None, offset=None)
    if raster.class_zero and options.unlabelled is None:
        options = options._replace(unlabelled=(-1,))
    if raster.bands > 4 or (raster.bands == 2 and not raster.bad_bands):
        raise InputError(
            f"{raster.name} has {raster.bands} bands, but labels are one band of class ids or a "
            "colour image. Check that the cube and the labels are not swapped. "
            + READ_AS_MULTI_LABEL
        )
    foreign = raster.made_up is None
    in_doubt = foreign and not options.names_background
    if foreign and raster.bands == 1 and raster.class_colours and not raster.class_names:
        raster = _without_stray_palette(raster)
    if raster.bands >= 3:
        raster = _decoded(raster, listed, options)
        if raster.made_up:  # its ids stand for colours, and those of no label are gone
            return Mask(raster, [], in_doubt, foreign)
    if "JPEG" in raster.format and "JP2" not in raster.format:
        raise InputError(
            f"{raster.name} is a lossy format, {raster.format}, which makes up ids. Export the "
            "mask again from where it was drawn, as PNG."
        )
    if in_doubt:
        _refuse_doubtful_zero(raster)
    palette = raster.class_colours or {k: (k, k, k) for k in range(256)}
    colours = ((k, hex_of(colour)) for k, colour in palette.items())
    named = [k for k, title in (*raster.class_names.items(), *colours) if options.skips(title)]
    if foreign and not options.keeps_all:
        named += [k for k, name in raster.class_names.items() if k and is_background(name, k)]
    return Mask(raster, options.skipped_numbers + named, in_doubt, foreign)


def from_mask(mask: Mask) -> Labels:
    raster, parts, zeros = mask.raster, [], 0
    for window, values in _strips(raster):
        part = Labels.from_array(values[..., 0], unlabelled=mask.skipped, name=raster.name)
        zeros += (values[..., 0] == 0).sum()
        parts.append(np.stack([part.rows + window.row, part.cols, part.ids]))
    rows, cols, ids = np.concatenate(parts, axis=1)
    labels = Labels(raster.shape, rows, cols, ids, **mask.details(np.unique(ids)))
    if mask.foreign:
        _refuse_blends(labels)
    return without_background(labels, zeros) if mask.in_doubt else labels


def _refuse_doubtful_zero(raster: Scene) -> None:
    """A 0 may be a class if it has a name, or is rarer than nodata. In ENVI it never is."""
    name, marked = raster.class_names.get(0, ""), (raster.nodata or 0) > 0
    if is_background(name, 0) or "ENVI" in raster.format or not (name or marked):
        return
    zeros, blanks = np.sum([((v == 0).sum(), np.isnan(v).sum()) for _, v in _strips(raster)], 0)
    if zeros and ((marked and zeros < blanks) or (name and 2 * zeros < raster.rows * raster.cols)):
        cause = f"calls it '{name}'" if name else f"marks more with its nodata, {raster.nodata:g}"
        raise InputError(
            f"{raster.name} has {zeros:,} pixels of 0, and {cause}. If 0 is a class, give "
            "`unlabelled=[-1]`. If it marks no label, give `unlabelled=[0]`."
        )


def _strips(raster: Scene) -> Iterator[tuple[Window, np.ndarray]]:
    for window in raster.window.strips(2**21):
        yield window, raster.read(window, dtype=np.float64)


def _without_stray_palette(raster: Scene) -> Scene:
    """As a colour image, if its background is not entry 0: an editor then chose the order."""
    colours = raster.class_colours
    if colours.get(0) in (*_PLAIN, None) or raster.nodata == 0 or raster.georeference.kind:
        return raster
    table = np.full((max(colours) + 2, 3), np.nan)  # the last entry is for nodata
    table[[*colours]] = [*colours.values()]

    def entries(window: Window) -> np.ndarray:
        values = np.nan_to_num(raster.read(window)[..., 0], nan=len(table))
        return values.clip(0, len(table) - 1).astype(int)

    commonest = int(np.bincount(entries(raster.window).ravel()).argmax())
    if colours.get(commonest) not in (*_PLAIN, None):
        return raster
    return replace(raster, bands=3, reader=lambda window: table[entries(window)], nodata=None)


def _decoded(image: Scene, listed: Sequence[ListedClass], options: LabelOptions) -> Scene:
    """A colour image as class ids. Black and transparent pixels have no label."""
    ambiguous = InputError(
        f"{image.name} has {image.bands} bands, and is not a picture of at most {_MOST_COLOURS} "
        "flat colours from 0 to 255. Give one band of class ids, or save it as PNG without "
        f"smoothing or lossy compression. {READ_AS_MULTI_LABEL}"
    )

    def codes(values: np.ndarray) -> np.ndarray:
        """0xRRGGBB, or -1 where it is transparent."""
        shown = np.isfinite(values).any(axis=-1) & (image.bands == 3 or values[..., 3] > 0)
        # A nodata value masks a colour only where all three channels have it.
        rgb = np.nan_to_num(values[..., :3], nan=image.nodata or 0)[shown]
        if ((rgb < 0) | (rgb > 255) | (rgb % 1 != 0)).any():
            raise ambiguous
        packed = np.full(shown.shape, -1)
        packed[shown] = rgb @ [65536, 256, 1]
        return packed

    found = np.unique(np.concatenate([np.unique(codes(values)) for _, values in _strips(image)]))
    seen = found[found >= 0]
    empty = found.tolist() == [0] or (image.format == "PNG" and not seen.any())
    is_layered = not empty and not (seen & 0xFEFEFE).any()  # a band of 0 and 1 for each class
    if len(seen) > _MOST_COLOURS or is_layered:
        raise ambiguous
    colours = [(code >> 16 & 255, code >> 8 & 255, code & 255) for code in found.tolist()]
    by_colour = {own.colour: own for own in listed}
    titles = [options.title_of(colour, by_colour.get(colour)) for colour in colours]
    shown = [title if code >= 0 else None for code, title in zip(found, titles, strict=True)]
    ids, names = assign_ids(image.name, shown, LabelOptions(unlabelled=(-1,)))
    grey = all(len(set(colour)) == 1 for colour in colours) and found.max() < 0xFFFFFF
    if grey and not any(colour in by_colour for colour in colours if any(colour)):  # greys are ids
        ids, colours = np.where(found < 0, NO_CLASS, found & 255), []
        names = {own.id: own.name for own in listed if own.id is not None}
    table = np.where(ids == NO_CLASS, np.nan, ids)

    def read(window: Window) -> np.ndarray:
        return table[np.searchsorted(found, codes(image.read(window, dtype=np.float64)))][..., None]

    palette = dict(zip(ids.tolist(), colours, strict=False))
    coded = replace(image, bands=1, reader=read, nodata=None, class_names=names)
    return replace(coded, class_colours=palette, made_up=frozenset(names if colours else ()))


def _refuse_blends(labels: Labels) -> None:
    """Smoothing and lossy compression make up values between the true ones, along the edges."""
    ids, counts = np.unique(labels.ids, return_counts=True)
    titles = [labels.names.get(k, "") for k in ids.tolist()]
    if len(ids) < 4 or all(title and not is_colour(title) for title in titles):
        return
    step = -(-len(labels) // _SAMPLE)
    flat, own, width = labels.flat, labels.ids[::step], labels.shape[1]

    def beside(offset: int) -> np.ndarray:
        places = np.searchsorted(flat, flat[::step] + offset).clip(max=len(flat) - 1)
        return np.where(flat[places] == flat[::step] + offset, labels.ids[places], 0)

    def share(which: np.ndarray) -> np.ndarray:
        index = np.searchsorted(ids, own)
        return np.bincount(index, which, len(ids)) / np.bincount(index, None, len(ids)).clip(1)

    left, right, up, down = map(beside, (-1, 1, -width, width))
    between = (np.sign(own - left) * np.sign(right - own) > 0) | (
        np.sign(own - up) * np.sign(down - own) > 0
    )
    specks = share((right > 0) & (right != own)) > share(right == own)
    gaps = any(map(is_colour, titles)) or ids[-1] > len(ids) + 20
    blended = share(between) > 0.8
    if gaps and len(ids) > 5:
        # The specks of a pixelwise map also lie inside fields. Made-up values lie only at edges.
        blended |= specks & (share((left != right) | (up != down)) > 0.9)
    is_mask = 2 * counts[blended].sum() < labels.shape[0] * labels.shape[1]  # and no photograph
    solid = share((left == own) & (right == own) & (up == own) & (down == own)).max() > 0.25
    if is_mask and 2 * blended.sum() > len(ids) and (gaps or solid):
        raise InputError(
            f"{labels.name} has {len(ids)} classes, and {blended.sum()} of them occur only in "
            "specks and fringes, as smoothing or lossy compression leaves them. Export the mask "
            "again as PNG, and resize it only by nearest neighbour. If all are classes, name "
            "them with `classes`."
        )
