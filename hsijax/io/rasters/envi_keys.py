"""What an ENVI header says of its image: gains, fill, wavelengths, classes and place."""

import uuid
from contextlib import suppress
from dataclasses import replace
from urllib.parse import unquote

import numpy as np
from rasterio import Affine
from rasterio.crs import CRS
from rasterio.io import MemoryFile

from hsijax.errors import InputError
from hsijax.io.rasters import gdal
from hsijax.io.rasters.dataset import with_band_fills
from hsijax.io.rasters.envi_header import Header
from hsijax.io.rasters.legends import given_names
from hsijax.scene import Georeference, Scene
from hsijax.scene.wavelengths import from_band_names, with_wavelengths

#: hsijax's own key, of ``id:name`` in percent-encoding. ENVI's list cannot hold every name.
EXACT_NAMES = "exact class names"
PLACE_KEYS = ("map info", "projection info", "coordinate system string", "geo points", "rpc info")


def described(scene: Scene, header: Header) -> Scene:
    """The scene with whatever the header adds. Its own nodata, scale and place come first."""
    scene = replace(scene, sensor=header.text("sensor type") or scene.sensor)
    good = _per_band(header, "bbl", scene.bands)
    if good is not None:
        scene = replace(scene, bad_bands=tuple(np.flatnonzero(good == 0).tolist()))
    if names := header.items("band names"):
        scene = replace(scene, band_names=tuple(names))
    if scene.georeference.kind is None:
        place = georeference({key: header.text(key) for key in PLACE_KEYS}, str(header.path))
        scene = replace(scene, georeference=place)
        if place.kind is None and "map info" in header.fields:
            scene = scene.noting("Its 'map info' gives no grid.")
    scene = _with_classes(_with_gains(_with_fill(scene, header), header), header)
    centres, unit = header.numbers("wavelength"), header.text("wavelength units")
    if centres is None and scene.wavelengths is None:
        named, named_unit = from_band_names(names)
        return with_wavelengths(scene, named, header.numbers("fwhm"), named_unit or unit)
    return with_wavelengths(scene, centres, header.numbers("fwhm"), unit)


def georeference(keys: dict[str, str], name: str) -> Georeference:
    """GDAL reads a clean copy of the keys of place, over a stand-in pixel."""
    lines = [f"{key} = {{{' '.join(text.split())}}}" for key, text in keys.items() if text]
    if not lines:
        return Georeference()
    basics = ["ENVI", "samples = 2", "lines = 1", "bands = 1", "data type = 1", "interleave = bsq"]
    folder, text = uuid.uuid4().hex, "\n".join([*basics, *lines, ""])
    with (
        MemoryFile(text.encode("ascii", "replace"), dirname=folder, filename="place.hdr"),
        MemoryFile(b"\0\0", dirname=folder, filename="place.img") as data,
        gdal.Handle(data.name, name)() as dataset,
    ):
        place = gdal.georeference_of(dataset)
    if place.transform is not None:
        return replace(place, transform=_through_its_pixel(place.transform, keys["map info"]))
    in_degrees = all(abs(point.x) <= 360 and abs(point.y) <= 90 for point in place.gcps)
    if place.gcps and in_degrees and not (place.crs and place.crs.is_geographic):
        return replace(place, crs=CRS.from_epsg(4326))
    return place


def _through_its_pixel(transform: Affine, map_info: str) -> Affine:
    """GDAL turns a grid about its corner. ENVI turns it about the pixel that is tied down."""
    with suppress(ValueError):
        col, row, east, north = map(float, map_info.split(",")[1:5])
        x, y = transform @ (col - 1, row - 1)
        if transform.b and "seconds" not in map_info.lower():
            return Affine.translation(east - x, north - y) @ transform
    return transform


def _per_band(header: Header, key: str, bands: int) -> np.ndarray | None:
    values = header.numbers(key)
    if values is None or len(values) == bands:
        return values
    if len(values) == 1 and key != "bbl":
        return np.repeat(values, bands)
    raise InputError(
        f"In {header.path}, '{key}' has {len(values)} values for {bands} bands. Correct or "
        f"remove it."
    )


def _with_fill(scene: Scene, header: Header) -> Scene:
    fills = header.numbers("data ignore value")
    if fills is None or scene.nodata is not None:
        return scene
    if len(np.unique(fills)) == 1:
        return replace(scene, nodata=float(fills[0]))
    _per_band(header, "data ignore value", scene.bands)
    return with_band_fills(scene, fills)


def _with_gains(scene: Scene, header: Header) -> Scene:
    """Of the ways to scale, the first that does anything. They often say the same twice."""
    factor = _per_band(header, "reflectance scale factor", scene.bands)
    gains = {
        key: _per_band(header, key, scene.bands)
        for key in ("data gain values", "data reflectance gain values")
    }
    gains["reflectance scale factor"] = 1 / factor if factor is not None and factor.all() else None
    acting = {key: own for key, own in gains.items() if own is not None and (own != 1).any()}
    applied = next(iter(acting), "data gain values")
    kind = "data reflectance" if applied == "data reflectance gain values" else "data"
    offset = _per_band(header, f"{kind} offset values", scene.bands)
    if scene.scale is None and scene.offset is None:
        scene = replace(scene, scale=acting.get(applied), offset=offset)
    else:
        applied = "the image's own scale"
    others = [
        k for k, v in acting.items() if scene.scale is None or not np.allclose(v, scene.scale)
    ]
    return scene.noting(*(f"Applied {applied}, and not the header's '{key}'." for key in others))


def _with_classes(scene: Scene, header: Header) -> Scene:
    lookup = header.numbers("class lookup")
    if lookup is not None:
        shades = np.nan_to_num(lookup[: len(lookup) // 3 * 3]).clip(0, 255).astype(int)
        colours = {k: (r, g, b) for k, (r, g, b) in enumerate(shades.reshape(-1, 3).tolist())}
        scene = replace(scene, class_colours=colours)
    pairs = (item.partition(":") for item in header.items(EXACT_NAMES))
    if exact := {int(k): unquote(name) for k, _, name in pairs if k.isdecimal() and len(k) < 11}:
        if scene.bands == len(exact) > 1:  # a band for each class
            return replace(scene, band_classes=tuple(exact), band_names=tuple(exact.values()))
        names = given_names(exact)
        return replace(scene, class_names=names, class_zero=0 in exact, made_up=frozenset(names))
    names = dict(enumerate(header.items("class names")))
    return replace(scene, class_names=names or scene.class_names)
