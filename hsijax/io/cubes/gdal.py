"""Rasters that GDAL reads: GeoTIFF, ERDAS, PNG and more."""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from hsijax.errors import InputError
from hsijax.io.bands.wavelengths import from_band_names, with_wavelengths
from hsijax.io.cubes.flat import is_implausible
from hsijax.scene import Colour, Georeference, Scene, Window

CACHE_BYTES = 64 * 2**20  # GDAL's own default is a twentieth of the machine's memory
_FORMATS = {"GTiff": "GeoTIFF", "HFA": "ERDAS", "LAN": "ERDAS"}

_opening = threading.Lock()


def open_dataset(path: Path | str, mode: str = "r", **options: Any) -> Any:
    """``rasterio.open``, without its warning: a scene with no georeferencing is ordinary here."""
    with _opening, warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
        return rasterio.open(path, mode, **options)


@contextmanager
def opened(path: Path | str, *, name: str) -> Iterator[Any]:
    try:
        with rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES), open_dataset(path) as dataset:
            yield dataset
    except RasterioError as error:
        raise InputError(
            f"{name} cannot be read as a raster: {str(error.__cause__ or error).rstrip('.')}. "
            "If it is damaged or cut short, copy it again; otherwise export it as GeoTIFF or ENVI."
        ) from None


def georeference_of(dataset: Any) -> Georeference:
    points, points_crs = dataset.gcps
    transform = None if dataset.transform.is_identity else dataset.transform
    crs = dataset.crs or points_crs or None
    return Georeference(transform, crs, tuple(points) if transform is None else (), dataset.rpcs)


def read_raster(path: Path, *, layered: bool = False) -> Scene:
    """GDAL calls the last of four bytes alpha, but if ``layered`` it is a class like the others."""
    location, name = path.absolute(), str(path)
    with opened(location, name=name) as dataset:
        _require_data(dataset, path)
        flags = dataset.mask_flag_enums[0]
        masked = MaskFlags.per_dataset in flags and MaskFlags.nodata not in flags
        masked &= not (layered and dataset.count > 2 and MaskFlags.alpha in flags)
        tags = [
            _plain_keys(dataset.tags(k) | dataset.tags(k, ns="IMAGERY")) for k in dataset.indexes
        ]
        good = _band_numbers(tags, "bbl") or [1.0] * dataset.count
        alpha = [masked and kind == ColorInterp.alpha for kind in dataset.colorinterp]
        scale, offset = np.array(dataset.scales), np.array(dataset.offsets)

        def read(window: Window) -> np.ndarray:
            part = rasterio.windows.Window(window.col, window.row, window.cols, window.rows)
            with opened(location, name=name) as source:
                values = np.moveaxis(source.read(window=part), 0, -1)
                if masked:
                    values = values.astype(np.result_type(values.dtype, np.float32))
                    values[source.read_masks(1, window=part) == 0] = np.nan
            return values

        scene = Scene(
            name,
            dataset.height,
            dataset.width,
            dataset.count,
            read,
            dtype=dataset.dtypes[0],
            format=_FORMATS.get(dataset.driver, dataset.driver),
            nodata=dataset.nodata,
            bad_bands=tuple(k for k in range(dataset.count) if alpha[k] or not good[k]),
            scale=scale if (scale != 1).any() else None,
            offset=offset if offset.any() else None,
            georeference=georeference_of(dataset),
            class_names={
                k: n for k, n in _class_names(dataset, location).items() if n != f"class {k}"
            },
            class_colours=_palette(dataset),
            band_names=tuple(name or "" for name in dataset.descriptions),
            band_classes=tuple(map(int, _band_numbers(tags, "class_id") or ())),
        )
        scene.read(Window(scene.rows - 1, scene.cols - 1, 1, 1))  # a file cut short fails here
        return _with_band_tags(scene, dataset, tags)


def _require_data(dataset: Any, path: Path) -> None:
    if not dataset.count or "complex" in dataset.dtypes[0]:
        raise InputError(
            f"{path} holds no band of real numbers. Export the cube as GeoTIFF or ENVI."
        )
    claimed = dataset.width * dataset.height * dataset.count * np.dtype(dataset.dtypes[0]).itemsize
    actual = path.stat().st_size
    if dataset.driver != "VRT" and is_implausible(claimed, actual):
        raise InputError(
            f"{path} holds {actual:,} bytes, but its header describes {claimed:,}. The file is "
            "empty or cut short. Export it again."
        )


def _with_band_tags(scene: Scene, dataset: Any, tags: list[dict[str, str]]) -> Scene:
    whole = _plain_keys(dataset.tags() | dataset.tags(ns="ENVI"))
    keys = ("wavelength_units", "wavelength_unit")
    unit = next((found[k] for found in (tags[0], whole) for k in keys if k in found), "")
    widths = _band_numbers(tags, "fwhm") or _listed(whole, "fwhm")
    for key in ("wavelength", "wavelengths", "center_wavelength", "central_wavelength"):
        if centres := _band_numbers(tags, key) or _listed(whole, key):
            return with_wavelengths(scene, centres, widths, unit)
    if centres := _band_numbers(tags, "central_wavelength_um"):
        return with_wavelengths(scene, centres, _band_numbers(tags, "fwhm_um"), "um")
    centres, named_unit = from_band_names(dataset.descriptions)
    return with_wavelengths(scene, centres, widths, named_unit or unit)


def _plain_keys(tags: dict[str, str]) -> dict[str, str]:
    return {key.lower().replace(" ", "_"): value for key, value in tags.items()}


def _numbers(text: str) -> list[float]:
    return [float(word) for word in re.findall(r"\d+\.?\d*(?:[eE][-+]?\d+)?", text)]


def _band_numbers(tags: list[dict[str, str]], key: str) -> list[float] | None:
    found = [_numbers(band.get(key, "")) for band in tags]
    return [numbers[0] for numbers in found] if all(found) else None


def _listed(tags: dict[str, str], key: str) -> list[float] | None:
    return _numbers(tags.get(key, "")) or None


def _palette(dataset: Any) -> dict[int, Colour]:
    if dataset.colorinterp[0] != ColorInterp.palette:
        return {}
    try:
        return {index: colour[:3] for index, colour in dataset.colormap(1).items()}
    except ValueError:  # declared, but absent
        return {}


def _class_names(dataset: Any, path: Path) -> dict[int, str]:
    """From hsijax's own band tags, or GDAL's category names, which rasterio does not expose."""
    tagged = ((re.fullmatch(r"CLASS_(\d+)", key), name) for key, name in dataset.tags(1).items())
    if names := {int(match[1]): name for match, name in tagged if match}:
        return names
    try:
        categories = ElementTree.parse(f"{path}.aux.xml").findall(".//CategoryNames/Category")
    except (OSError, ElementTree.ParseError):
        return {}
    return {index: category.text for index, category in enumerate(categories) if category.text}
