"""One dataset of GDAL's as a scene: GeoTIFF, ERDAS, VRT, PNG and more."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import groupby, takewhile
from pathlib import Path

import numpy as np
import rasterio.windows
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.io import DatasetReader

from hsijax.errors import InputError
from hsijax.io.files.flat import require_plausible
from hsijax.io.files.markup import read_xml
from hsijax.io.files.offline import local_files
from hsijax.io.rasters import legends
from hsijax.io.rasters.gdal import Handle, georeference_of
from hsijax.scene import Georeference, Scene, Window
from hsijax.scene.arrays.cf_values import unapplied
from hsijax.scene.arrays.coordinates import swath_place
from hsijax.scene.arrays.layout import Hints
from hsijax.scene.threads import for_each, is_large, strips_of
from hsijax.scene.wavelengths import from_band_names, with_wavelengths

_MOST_GAPS = 1000  # a scene's area over that of its tiles; more means that one of them is astray
_FORMATS = {"GTiff": "GeoTIFF", "HFA": "ERDAS", "LAN": "ERDAS"}


def read_raster(path: Path, hints: Hints, handle: Handle | None = None) -> Scene:
    """``handle`` may be that of a page or table within the file."""
    handle = handle or Handle.of(path, keep=hints.part)
    with handle() as dataset:
        _require_data(dataset, path)
        scene = _described(path, dataset, handle, hints)
        driver, geolocation = dataset.driver, dataset.tags(ns="GEOLOCATION")
    if driver != "JP2OpenJPEG":  # which would decode a million pixels for one
        scene.reader(Window(scene.rows - 1, scene.cols - 1, 1, 1))  # fails if it is cut short
    if driver == "VRT":
        scene = replace(scene, extents=_extents(path, scene))
    return _with_geolocation(scene, path, geolocation)


def _described(path: Path, dataset: DatasetReader, handle: Handle, hints: Hints) -> Scene:
    flags, count = dataset.mask_flag_enums[0], dataset.count
    masked = MaskFlags.per_dataset in flags and MaskFlags.nodata not in flags
    # GDAL calls the last of four bytes alpha, but among layers it is a class like the others.
    masked &= not (hints.layered and count > 2 and MaskFlags.alpha in flags)
    tags = [_plain_keys(dataset.tags(k) | dataset.tags(k, ns="IMAGERY")) for k in dataset.indexes]
    whole = _plain_keys(dataset.tags() | dataset.tags(ns="ENVI"))
    good = _band_numbers(tags, "bbl") or [1.0] * count
    alpha = [masked and kind == ColorInterp.alpha for kind in dataset.colorinterp]
    scale, offset = np.array(dataset.scales), np.array(dataset.offsets)
    format = _FORMATS.get(dataset.driver, dataset.driver)
    if "JPEG" in dataset.tags(ns="IMAGE_STRUCTURE").get("COMPRESSION", "") and format != "JPEG":
        format += " with JPEG compression"
    scene = Scene(
        str(path),
        dataset.height,
        dataset.width,
        count,
        _reader(handle, dataset, masked, hints),
        dtype=np.result_type(*set(dataset.dtypes)).name,
        format=format,
        nodata=dataset.nodata,
        bad_bands=tuple(k for k in range(count) if alpha[k] or not good[k]),
        scale=scale if (scale != 1).any() else None,
        offset=offset if offset.any() else None,
        georeference=georeference_of(dataset),
        class_colours=legends.palette(dataset),
        band_names=tuple(name or "" for name in dataset.descriptions),
        band_classes=tuple(map(int, _band_numbers(tags, "class_id"))),
        sensor=whole.get("sensor_type", ""),
    )
    if hints.nodata is None and len(set(map(repr, dataset.nodatavals))) > 1:
        scene = with_band_fills(scene, np.array(dataset.nodatavals, float))
    if scene.scale is None and not hints.labels:
        scene = scene.noting(*unapplied((whole | tags[0]).items()))
    if count == 1 and (hints.labels or not hints.part):
        scene = legends.with_legend(scene, dataset, path, hints)
    elif scene.band_classes:
        scene = replace(scene, made_up=legends.made_up_of(dataset, scene.band_classes))
    return _with_band_tags(scene, whole, tags)


def with_band_fills(scene: Scene, fills: np.ndarray) -> Scene:
    """For a file whose bands each have a nodata value of their own."""

    def read(window: Window) -> np.ndarray:
        stored = scene.reader(window)
        values = stored.astype(np.result_type(stored, np.float32))
        with np.errstate(over="ignore"):
            values[values == fills.astype(values.dtype)] = np.nan
        return values

    masked = replace(scene, reader=read, nodata=None)
    return masked.noting("Its bands differ in nodata, and each is masked by its own.")


def _reader(
    handle: Handle, dataset: DatasetReader, masked: bool, hints: Hints
) -> Callable[[Window], np.ndarray]:
    dtypes, block_rows = dataset.dtypes, dataset.block_shapes[0][0]
    dtype = np.result_type(*set(dtypes), *["f4"] * masked)
    # rasterio reads only bands of one type at once.
    runs = [list(run) for _, run in groupby(dataset.indexes, key=lambda k: dtypes[k - 1])]

    def read(window: Window) -> np.ndarray:
        values = np.empty((len(dtypes), *window.shape), dtype)

        def fill(strip: Window) -> None:
            own = values[:, strip.relative_to(window).slices[0]]
            part = rasterio.windows.Window(strip.col, strip.row, strip.cols, strip.rows)
            with handle() as source:
                for run in runs:
                    source.read(run, out=own[run[0] - 1 : run[-1]], window=part)
                if masked:
                    own[:, source.read_masks(1, window=part) == 0] = np.nan

        apart = is_large(values.size) and not hints.part  # parts get a thread each
        for_each(fill, strips_of(window, block_rows) if apart else [window], values.size * apart)
        return np.moveaxis(values, 0, -1)

    return read


def _require_data(dataset: DatasetReader, path: Path) -> None:
    if not dataset.count or any("complex" in dtype for dtype in dataset.dtypes):
        raise InputError(
            f"{path} holds no band of real numbers. Export the cube as GeoTIFF or ENVI."
        )
    claimed = dataset.width * dataset.height * sum(np.dtype(t).itemsize for t in dataset.dtypes)
    if claimed > 2**32:
        files = {file.resolve() for file in (*local_files(path), *map(Path, dataset.files))}
        actual = sum(file.stat().st_size for file in files if file.is_file())
        # A VRT's sources may lie inside other files, where their size is not known.
        if dataset.driver != "VRT" or len(dataset.files) == 1 or len(local_files(path)) > 1:
            require_plausible(path, "its header", claimed, actual)


def _extents(path: Path, scene: Scene) -> tuple[Window, ...]:
    """Where a VRT puts its sources, if it says so of each."""
    sources = [e for e in read_xml(path).iter() if e.tag.endswith("Source")]
    places = [place for source in sources for place in source.findall("DstRect")]
    keys = ("yOff", "xOff", "ySize", "xSize")
    if not places or len(places) < len(sources):
        return ()
    try:
        boxes = {Window(*(round(float(place.attrib[k])) for k in keys)) for place in places}
    except (KeyError, ValueError, OverflowError):
        return ()
    extents = tuple(sorted(box.intersect(scene.window) for box in boxes))
    require_few_gaps(path, scene.window, extents)
    return extents


def require_few_gaps(path: Path, whole: Window, parts: tuple[Window, ...]) -> None:
    if whole.rows * whole.cols > max(_MOST_GAPS * sum(p.rows * p.cols for p in parts), 10**8):
        raise InputError(
            f"The tiles in {path} span {whole.rows:,} x {whole.cols:,} pixels, nearly all gaps. "
            "Give distant tiles as scenes of their own."
        )


def _with_geolocation(scene: Scene, path: Path, stated: dict[str, str]) -> Scene:
    """GDAL's way to name rasters of longitudes and latitudes, which a map of a swath has too."""
    if "X_DATASET" not in stated or scene.georeference.transform is not None:
        return scene
    names = [stated.get(f"{axis}_DATASET", "") for axis in "XY"]
    files = [path.parent / name if (path.parent / name).is_file() else Path(name) for name in names]
    if not all(file.is_file() and file.resolve() != path.resolve() for file in files):
        note = f"It has no place, as its longitudes and latitudes, {names[0]}, are not beside it."
        return replace(scene, georeference=Georeference()).noting(note)  # its GCPs are too rough
    planes = [read_raster(file, Hints()) for file in files]
    bands = [stated.get(f"{axis}_BAND", "1") for axis in "XY"]
    known = all(b.isdecimal() and 0 < int(b) <= p.bands for b, p in zip(bands, planes, strict=True))
    projected = re.match(r"PROJ|EPSG:(?!4326)", stated.get("SRS", ""))
    if projected or not known or any(plane.shape != scene.shape for plane in planes):
        return scene.noting(f"Did not place it by {names[0]}, which is not one longitude a pixel.")

    def read(window: Window) -> np.ndarray:
        pairs = zip(planes, bands, strict=True)
        return np.dstack([p.read(window, dtype=np.float64)[..., int(b) - 1] for p, b in pairs])

    return replace(scene, georeference=swath_place(scene.shape, read))


def _with_band_tags(scene: Scene, whole: dict[str, str], tags: list[dict[str, str]]) -> Scene:
    keys = ("wavelength_units", "wavelength_unit")
    unit = next((found[k] for found in (tags[0], whole) for k in keys if k in found), "")
    widths = _band_numbers(tags, "fwhm") or _numbers(whole, "fwhm") or None
    for key in ("wavelength", "wavelengths", "center_wavelength", "central_wavelength"):
        if centres := _band_numbers(tags, key) or _numbers(whole, key):
            return with_wavelengths(scene, centres, widths, unit)
    if centres := _band_numbers(tags, "central_wavelength_um"):
        return with_wavelengths(scene, centres, _band_numbers(tags, "fwhm_um") or None, "um")
    named, named_unit = from_band_names(scene.band_names)
    return with_wavelengths(scene, named, widths, named_unit or unit)


def _plain_keys(tags: dict[str, str]) -> dict[str, str]:
    return {key.lower().replace(" ", "_"): value for key, value in tags.items()}


def _numbers(tags: dict[str, str], key: str) -> list[float]:
    return [float(word) for word in re.findall(r"\d+\.?\d*(?:[eE][-+]?\d+)?", tags.get(key, ""))]


def _band_numbers(tags: list[dict[str, str]], key: str) -> list[float]:
    """One for each band, or none."""
    found = [*takewhile(bool, (_numbers(band, key) for band in tags))]
    return [numbers[0] for numbers in found] if len(found) == len(tags) else []
