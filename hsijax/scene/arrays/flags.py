"""Leave out the pixels that a file flags, and count them by cause."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hsijax.errors import InputError, listing
from hsijax.scene.arrays.band_stack import on_grid
from hsijax.scene.arrays.layout import Hints, lay_out, sides_of
from hsijax.scene.arrays.variables import Variable
from hsijax.scene.cubes import Scene
from hsijax.scene.windows import Window

_STRIP_VALUES = 2**22
_REREAD_VALUES = 2**25  # a larger cube is not read again just to count its saturated pixels

#: A meaning must consist of these words alone, so that ``cloud_free`` and ``cloud_forest`` do not.
_CAUSES = {
    "cloud": r"cloud[sy]?|cldice",
    "cirrus": r"cirrus( clouds?)?",
    "cloud shadow": r"cloud ?shadows?",
    "haze": r"haze",
    "sun glint": r"(sun ?|hi)?glint",
    "saturated": r"saturat(ed|ion)( defective)?|hilt",
    "defective": r"defective|invalid|bad|missing|no ?data|(atm|nav)fail",
}
_QUALIFIER = re.compile(
    r"f|flag|mask|pixels?|high|medium|probab\w+|confiden\w+|sure|ambiguous|opaque|thin|thick"
    r"|dilated|buffer|over|land|water|or|detected|quality|(oa|b|band)?\d+"
)
_OF_QUALITY = re.compile(r"flag|qa|qc|qual|cloud|mask|scl")  # others may be the user's labels


class Flag(NamedTuple):
    """Raised where any of a layer's ``bands``, under ``mask``, is one of ``values``.

    The defaults stand for every bit, every value but 0, and every band.
    """

    cause: str
    mask: int = 0
    values: tuple[int, ...] = ()
    bands: tuple[int, ...] = ()

    def raised(self, stored: np.ndarray, nodata: float | None) -> np.ndarray:
        stored = stored[..., list(self.bands)] if self.bands else stored
        codes = stored if stored.dtype.kind in "iu" else np.nan_to_num(stored).astype(np.int64)
        if self.mask:
            codes = codes & np.array(self.mask).astype(codes.dtype)
        hit = np.logical_or.reduce([codes == v for v in self.values]) if self.values else codes != 0
        return (hit if nodata is None else hit & (stored != nodata)).any(axis=-1)


class Layer(NamedTuple):
    name: str
    image: Scene
    flags: Sequence[Flag]


def flag_layers(
    scene: Scene,
    variables: Sequence[Variable],
    hints: Hints,
    known: Mapping[str, Sequence[Flag]] | None = None,
) -> dict[Variable, Layer]:
    """Those of the cube's size. ``known`` has flags under patterns for the ends of names."""
    layers = {}
    for variable in () if hints.labels or hints.keep_flagged else variables:
        if variable.numeric and len(sides_of(variable)) in (2, 3):
            named = (f for p, f in (known or {}).items() if re.search(f"{p}$", variable.name, re.I))
            if flags := next(named, None) or _stated(variable):
                own = Hints(axes=hints.axes, shape=scene.shape)
                image, _ = lay_out(scene.name, variable, (), own, matlab=False)
                if (fill := variable.numbers("_FillValue")) is not None:
                    image = replace(image, nodata=fill[0])
                if image.shape == scene.shape:
                    layers[variable] = Layer(variable.name.rpartition("/")[2], image, flags)
    return layers


def _stated(variable: Variable) -> list[Flag]:
    meanings = variable.text("flag_meanings").replace(",", " ").lower().split()
    masks, values = variable.numbers("flag_masks"), variable.numbers("flag_values")
    counts = {len(numbers) for numbers in (masks, values) if numbers is not None}
    if counts != {len(meanings)} or (masks is None and not _OF_QUALITY.search(variable.leaf)):
        return []
    flags = []
    for k, meaning in enumerate(meanings):
        words = " ".join(w for w in re.findall(r"[a-z\d]+", meaning) if not _QUALIFIER.fullmatch(w))
        mask = 0 if masks is None else int(masks[k])
        own = () if values is None else (int(values[k]),)
        flags += [Flag(cause, mask, own) for cause, p in _CAUSES.items() if re.fullmatch(p, words)]
    return flags


def without_flagged(scene: Scene, layers: Sequence[Layer]) -> Scene:
    """A pixel with several flags is counted under the first."""
    if not layers:
        return scene
    images = [_on_grid_of(scene, layer) for layer in layers]

    def raised(window: Window) -> Iterator[tuple[str, np.ndarray]]:
        for layer, image in zip(layers, images, strict=True):
            stored = image.reader(window)
            yield from ((flag.cause, flag.raised(stored, image.nodata)) for flag in layer.flags)

    def count() -> Counter[str]:
        counts: Counter[str] = Counter()
        for strip in strips(scene, max(image.bands for image in images)):
            free = np.ones(strip.shape, bool)
            for cause, hit in raised(strip):
                counts[cause] += int(np.count_nonzero(hit & free))
                free &= ~hit
        return counts

    masked = _masked(scene, lambda window, _: np.logical_or.reduce([h for _, h in raised(window)]))
    return _counting(masked, count).noting(
        f"Pixels that are flagged in {listing(layer.name for layer in layers)} get no class. "
        "`keep_flagged=True` maps them."
    )


def without_saturated(scene: Scene, code: float) -> Scene:
    """``code`` is the stored value that means saturation. Bands that are marked bad may hold it."""
    good = ~np.isin(np.arange(scene.bands), scene.bad_bands)

    def saturated(_: Window, stored: np.ndarray) -> np.ndarray:
        return np.array(False) if stored.max() < code else ((stored == code) & good).any(axis=-1)

    def count() -> Counter[str]:
        small = scene.rows * scene.cols * scene.bands <= _REREAD_VALUES
        parts = strips(scene, scene.bands) if small else ()
        return Counter(saturated=sum(int(saturated(s, scene.reader(s)).sum()) for s in parts))

    return _counting(_masked(scene, saturated), count)


def without_background(scene: Scene) -> Scene:
    """0 is no data where every band holds it. In fewer bands it is dark ground, clipped at 0."""
    return replace(_masked(scene, lambda _, stored: np.asarray(~stored.any(axis=-1))), nodata=None)


def with_dark_zeros(scene: Scene) -> Scene:
    """For a user who keeps flagged pixels, and whose file declares 0 as its nodata."""
    return without_background(scene) if scene.nodata == 0 and scene.guess_fill else scene


def _masked(scene: Scene, gone: Callable[[Window, np.ndarray], np.ndarray]) -> Scene:
    def read(window: Window) -> np.ndarray:
        stored = scene.reader(window)
        if not (stored.size and (hit := gone(window, stored)).any()):
            return stored
        values = stored.astype(np.result_type(stored, np.float32))
        values[hit] = np.nan
        return values

    return replace(scene, reader=read)


def _counting(scene: Scene, count: Callable[[], Counter[str]]) -> Scene:
    earlier = scene.count_flagged or Counter[str]
    return replace(scene, count_flagged=lambda: earlier() + count())


def strips(scene: Scene, bands: int) -> Iterator[Window]:
    """Runs of whole rows that are small enough to read at once with so many bands."""
    return scene.window.strips(_STRIP_VALUES // bands)


def _on_grid_of(scene: Scene, layer: Layer) -> Scene:
    """Without two grids to compare, only a layer of the cube's own size is known to fit it."""
    image = layer.image
    placed = all(own.georeference.transform is not None for own in (image, scene))
    complete = all(band < image.bands for flag in layer.flags for band in flag.bands)
    if complete and (placed or image.shape == scene.shape):
        with suppress(InputError):
            return on_grid(image, scene)
    raise InputError(
        f"{image.name} ({image.rows} x {image.cols} x {image.bands}) does not fit {scene.name} "
        f"({scene.rows} x {scene.cols}), so its flags cannot be applied. Crop or warp both alike, "
        "or give `keep_flagged=True` to map every pixel."
    )
