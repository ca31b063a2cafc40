"""Labels from a raster: of class ids, of colours, or with a band for each class."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hsijax.errors import InputError
from hsijax.graphics.colours import hex_of
from hsijax.io.ground.label_grid import on_grid
from hsijax.io.labels.class_ids import assign_ids, layer_ids, made_up_ids
from hsijax.io.labels.cover import Layers, covered_by_raster
from hsijax.io.labels.options import READ_AS_MULTI_LABEL, LabelOptions
from hsijax.scene import MAX_CLASSES, Labels, Scene, Window, as_labels
from hsijax.scene.classes import NO_CLASS, ListedClass, is_background, is_colour
from hsijax.scene.labels import checked_shares
from hsijax.scene.mask_checks import background_ids, without_background

_MOST_COLOURS = 64
_SAMPLE = 100_000  # pixels, in which blends are sought
_PLAIN = (0, 0, 0), (255, 255, 255)


def from_raster(
    raster: Scene, listed: list[ListedClass], scene: Scene | None, options: LabelOptions
) -> Labels:
    """In a raster that hsijax wrote, every id is a class. Another's background may be in doubt."""
    if raster.class_zero and options.unlabelled is None:
        options = options._replace(unlabelled=(-1,))
    foreign = raster.made_up is None
    in_doubt = foreign and not options.names_background
    if options.multi_label and raster.bands > 1:
        return _by_bands(raster, scene or raster, options)
    mask, skipped = _as_ids(replace(raster, scale=None, offset=None), listed, options, in_doubt)
    if options.multi_label:
        labels, zeros = _by_cover(mask, skipped, scene or mask, options)
        if in_doubt and (more := background_ids(labels, zeros)):
            labels, _ = _by_cover(mask, skipped + more, scene or mask, options)
        return labels
    labels, zeros = _by_centres(on_grid(mask, scene) if scene else mask, skipped)
    if foreign:
        _refuse_blends(labels)
    labels = without_background(labels, zeros) if in_doubt else labels
    return as_labels(labels, scene) if scene else labels


def _by_centres(mask: Scene, skipped: list[float]) -> tuple[Labels, int]:
    """Also the number of pixels that are 0."""
    parts, zeros = [], 0
    for window, values in _strips(mask):
        part = Labels.from_array(values[..., 0], unlabelled=skipped, name=mask.name)
        zeros += (values[..., 0] == 0).sum()
        parts.append(np.stack([part.rows + window.row, part.cols, part.ids]))
    rows, cols, ids = np.hstack(parts)
    labels = Labels(mask.shape, rows, cols, ids, mask.name, notes=mask.notes)
    return _with_legend(labels, mask), zeros


def _by_cover(
    mask: Scene, skipped: list[float], scene: Scene, options: LabelOptions
) -> tuple[Labels, int]:
    zeros = []

    def layers(values: np.ndarray) -> Layers:
        zeros.append((values == 0).sum())
        for class_id in Labels.from_array(values, unlabelled=skipped, name=mask.name).classes:
            yield class_id, values[..., 0] == class_id

    return _with_legend(covered_by_raster(mask, layers, scene, options), mask), sum(zeros)


def _with_legend(labels: Labels, mask: Scene) -> Labels:
    present = set(labels.classes.tolist())
    names = {k: name for k, name in mask.class_names.items() if k in present and name}
    colours = {k: colour for k, colour in mask.class_colours.items() if k in present}
    made_up = frozenset(mask.made_up or ()) & present
    return replace(labels, names=names, colours=colours, made_up=made_up, suggested=mask.suggested)


def _by_bands(raster: Scene, scene: Scene, options: LabelOptions) -> Labels:
    raster = with_band_classes(raster, options)

    def layers(values: np.ndarray) -> Layers:
        yield NO_CLASS, np.any(values >= 0, axis=-1)  # a share of 0 is mapped too
        shares = np.moveaxis(checked_shares(values, raster.name), 2, 0)
        yield from zip(raster.band_classes, shares, strict=True)

    return _with_legend(covered_by_raster(raster, layers, scene, options), raster)


def with_band_classes(raster: Scene, options: LabelOptions) -> Scene:
    """With an id for each band, and their names."""
    if raster.bands > MAX_CLASSES:
        raise InputError(f"{raster.name} has over {MAX_CLASSES:,} bands. Give one for each class.")
    titles = raster.band_names if len(raster.band_names) == raster.bands else [""] * raster.bands
    if len(set(raster.band_classes)) != raster.bands:
        ids, names = layer_ids(raster.name, titles, options)
        raster = replace(raster, band_classes=tuple(ids.tolist()))
        return replace(raster, class_names=names, made_up=made_up_ids(names))
    names = {k: t for k, t in zip(raster.band_classes, titles, strict=True) if t != f"class {k}"}
    made_up = frozenset(names if raster.made_up is None else raster.made_up & {*names})
    return replace(raster, class_names=names, made_up=made_up)


def _as_ids(
    raster: Scene, listed: list[ListedClass], options: LabelOptions, in_doubt: bool
) -> tuple[Scene, list[float]]:
    """One band of ids, and those that are known to mark no label."""
    foreign = raster.made_up is None
    if foreign and raster.bands == 1 and raster.class_colours and not raster.class_names:
        raster = _without_stray_palette(raster)
    if raster.bands > 2 or (raster.bands == 2 and not raster.bad_bands):
        raster = _decoded(raster, listed, options)
        if raster.made_up:  # its ids stand for colours, and those of no label are gone
            return raster, []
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
    return raster, options.skipped_numbers + named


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


def _decoded(image: Scene, listed: list[ListedClass], options: LabelOptions) -> Scene:
    """A colour image as class ids. Black and transparent pixels have no label."""
    ambiguous = InputError(
        f"{image.name} has {image.bands} bands, but labels are one band of class ids, or a picture "
        f"of at most {_MOST_COLOURS} flat colours from 0 to 255. Check that the cube and the "
        f"labels are not swapped, or save them as PNG without smoothing. {READ_AS_MULTI_LABEL}"
    )
    if image.bands not in (3, 4):
        raise ambiguous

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
