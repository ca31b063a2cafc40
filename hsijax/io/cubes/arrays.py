"""A scene from a container of arrays, with whatever the arrays beside the cube say about it."""

from pathlib import Path
from typing import Any

import numpy as np
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.errors import CRSError

from hsijax.io.bands.wavelengths import with_wavelengths
from hsijax.io.cubes.containers import Variable, open_container
from hsijax.io.cubes.layout import WAVELENGTH_NAMES, Hints, lay_out, named, pick
from hsijax.scene import Georeference, Scene, Window


def read_arrays(path: Path, format: str, hints: Hints) -> Scene:
    container = open_container(path, format)
    variables = container.variables
    cube = pick(str(path), variables, hints)
    layout = lay_out(str(path), cube, variables, hints, matlab="MATLAB" in format)
    rows, cols, bands = layout.shape
    notes = list(layout.notes)
    images = sum(min(v.shape, default=1) > 1 and len(v.shape) > 1 for v in variables)
    if images > 1 and not hints.variable:
        notes.insert(0, f"Read the variable '{cube.name}'.")
    if not container.windowed and not hints.labels:
        notes.append(
            f"{format} files cannot be read by window, so the whole cube is held in memory."
        )

    def beside(*names: str) -> np.ndarray | None:
        """One number a band, from a variable or from an attribute of the cube."""
        if variable := named(variables, names, bands):
            return variable.whole().ravel()
        return next(
            (a for n in names if (a := _numbers(cube, n)) is not None and len(a) == bands), None
        )

    def per_band(*keys: str) -> np.ndarray | None:
        found = next((a for k in keys if (a := _numbers(cube, k)) is not None), None)
        return np.resize(found, bands) if found is not None and len(found) in (1, bands) else None

    good = beside("bbl", "good_wavelengths", "good_bands")
    fill = per_band("_FillValue", "missing_value", "Data_Ignore_Value", "nodata")
    scene = Scene(
        str(path),
        rows,
        cols,
        bands,
        layout.read,
        dtype=cube.dtype.name,
        format=format,
        nodata=None if fill is None else float(fill[0]),
        bad_bands=() if good is None else tuple(np.flatnonzero(good == 0).tolist()),
        scale=per_band("scale_factor"),
        offset=per_band("add_offset"),
        georeference=_grid_mapping(cube, variables, (rows, cols))
        or _swath(variables, (rows, cols)),
        notes=tuple(notes),
    )
    scene.read(Window(0, 0, 1, 1))  # a claim that the file cannot hold fails here
    listed = named(variables, WAVELENGTH_NAMES, bands)
    unit = _text(listed, "units") if listed else _text(cube, "wavelength_units")
    return with_wavelengths(
        scene, beside(*WAVELENGTH_NAMES), beside("fwhm", "bandwidths", "widths"), unit
    )


def _grid_mapping(
    cube: Variable, variables: list[Variable], shape: tuple[int, int]
) -> Georeference | None:
    """The CF conventions: even coordinates of pixel centres, and a variable for the CRS."""
    order = [name.lower() for name in cube.dimensions]
    y = named(variables, tuple(n for n in ("y", "lat", "latitude", "northing") if n in order))
    x = named(variables, tuple(n for n in ("x", "lon", "longitude", "easting") if n in order))
    if x is None or y is None or min(shape) < 2 or {x.size, y.size} != set(shape):
        return None
    xs, ys = x.whole().ravel().astype(float), y.whole().ravel().astype(float)
    dx, dy = (xs[-1] - xs[0]) / (len(xs) - 1), (ys[-1] - ys[0]) / (len(ys) - 1)
    if not all(d and np.allclose(np.diff(x), d, rtol=0.05) for x, d in ((xs, dx), (ys, dy))):
        return None
    mapping = named(variables, (_text(cube, "grid_mapping").lower(), "spatial_ref", "crs"))
    try:
        crs = None
        if mapping:
            crs = CRS.from_wkt(_text(mapping, "crs_wkt") or _text(mapping, "spatial_ref"))
    except CRSError:
        crs = None
    crs = crs or (CRS.from_epsg(4326) if x.leaf.startswith("lon") else None)
    transform = Affine(dx, 0, xs[0] - dx / 2, 0, dy, ys[0] - dy / 2)
    if order.index(x.leaf) < order.index(y.leaf):  # rows run east
        transform @= Affine.permutation()
    return Georeference(transform, crs)


def _swath(variables: list[Variable], shape: tuple[int, int]) -> Georeference:
    """Ground control points from a longitude and latitude for each pixel, as EMIT gives them."""
    lon, lat = named(variables, ("lon", "longitude")), named(variables, ("lat", "latitude"))
    if lon is None or lat is None or not lon.shape == lat.shape == shape:
        return Georeference()
    rows, cols = (np.unique(np.linspace(0, side - 1, 10).astype(int)).tolist() for side in shape)
    points = []
    for row in rows:
        xs, ys = (v.read((slice(row, row + 1), slice(None)))[0].tolist() for v in (lon, lat))
        known = (c for c in cols if abs(ys[c]) <= 90)
        points += [GroundControlPoint(row + 0.5, c + 0.5, xs[c], ys[c], 0) for c in known]
    return Georeference(crs=CRS.from_epsg(4326), gcps=tuple(points)) if points else Georeference()


def _numbers(variable: Variable, key: str) -> np.ndarray | None:
    value = np.ravel(variable.attributes.get(key, ""))
    return value.astype(float) if value.dtype.kind in "biuf" and value.size else None


def _text(variable: Variable, key: str) -> str:
    value: Any = variable.attributes.get(key, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
