"""Where an array lies, by the CF conventions: a grid and its projection, or a swath.

rasterio and pyproj are imported only once a place is found, so an array without one needs neither.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from hsijax.scene.arrays.cf_values import unpacked
from hsijax.scene.arrays.variables import Variable, as_numbers, as_text, named
from hsijax.scene.cubes import Georeference
from hsijax.scene.swaths import Swath
from hsijax.scene.windows import Window

if TYPE_CHECKING:
    from rasterio import Affine
    from rasterio.crs import CRS

X_NAMES = ("x", "lon", "longitude", "long", "easting", "rlon", "xc")
Y_NAMES = ("y", "lat", "latitude", "northing", "rlat", "yc")
_METRES = {r"km|kilomet.*": 1000.0, r"m|met(er|re)s?": 1.0}
_CRS_KEYS = (
    "crs_wkt", "spatial_ref", "esri_pe_string", "crs", "proj4", "proj4text", "epsg_code",
    "proj4_string", "proj4_params", "epsg", "proj:code", "proj:epsg", "proj:wkt2",
)  # fmt: skip


def place_of(
    cube: Variable, axes: Sequence[str], shape: tuple[int, int], variables: Sequence[Variable]
) -> tuple[Georeference, list[str]]:
    """Also notes on what could not be used. ``axes`` name the rows and columns, if known."""
    mapping = _mapping(cube, variables)
    crs, notes = _crs(cube, mapping)
    own = cube.text("coordinates").lower().split()
    ranked = sorted(variables, key=lambda v: (v.leaf not in own, len(v.leaf) > len("longitude")))
    lon, lat = geolocation(ranked, shape) or geolocation(ranked) or (None, None)
    x, y = (_coordinate(variables, axes, names) for names in (X_NAMES, Y_NAMES))
    if not ((x and y) or lon):
        x, y = _lines_of_degrees(variables, shape)
    if x and y and min(shape) > 1 and [x.size, y.size] in ([*shape], [*shape[::-1]]):
        from rasterio.crs import CRS

        crs = crs or (CRS.from_epsg(4326) if _is_degrees(x, "lon", "east") else None)
        if crs or not lon:
            turned = x.size != shape[1] or (bool(axes) and axes[0] in (x.name, *x.dimensions))
            return _grid(x, y, crs, mapping, turned), notes
    if lon and lat:
        turned = lon.dimensions[-2:] == tuple(axes[::-1]) != tuple(axes)
        turned |= lon.shape[-2:] != shape
        if lon.shape[-2:] == (shape[::-1] if turned else shape):
            place = swath_of(lon, lat, turned=turned)
            if not place.kind:
                notes.append(f"Did not place it by {lon}, which is blank.")
            elif sum(_is_degrees(v, "lon", "east") and v.shape == lon.shape for v in variables) > 1:
                notes.append(f"Of several longitudes, took {lon.name}, with {lat.name}.")
            return place, notes
        notes.append(f"Did not place it by {lon}, which is not one longitude a pixel.")
    stated = as_numbers((mapping or cube).attributes.get("GeoTransform"))
    if stated is not None and len(stated) == 6:
        return Georeference(_as_cut(stated, variables), crs), notes
    return Georeference(), notes


def geolocation(
    variables: Sequence[Variable], shape: tuple[int, int] | None = None
) -> tuple[Variable, Variable] | None:
    """A longitude and a latitude for each pixel, of this shape or its transpose if one is given."""
    planes = [v for v in variables if len(v.shape) > 1 and v.size == v.shape[-2] * v.shape[-1]]
    planes = [v for v in planes if shape is None or sorted(v.shape[-2:]) == sorted(shape)]
    lon = next((v for v in planes if _is_degrees(v, "lon", "east")), None)
    fitting = (v for v in planes if lon and v.shape == lon.shape)
    lat = next((v for v in fitting if _is_degrees(v, "lat", "north")), None)
    return (lon, lat) if lon and lat else None


def is_degrees(variable: Variable) -> bool:
    return _is_degrees(variable, "lon", "east") or _is_degrees(variable, "lat", "north")


def swath_place(shape: tuple[int, int], read: Callable[[Window], np.ndarray]) -> Georeference:
    """With a few control points, for programs that know no swaths."""
    from rasterio.control import GroundControlPoint
    from rasterio.crs import CRS

    def known(window: Window) -> np.ndarray:
        degrees = read(window)
        degrees[~((np.abs(degrees[..., 0]) <= 360) & (np.abs(degrees[..., 1]) <= 90))] = np.nan
        return degrees

    rows, cols = (np.unique(np.linspace(0, side - 1, 10).astype(int)) for side in shape)
    lines = {row: known(Window(row, 0, 1, shape[1]))[0] for row in rows.tolist()}
    points = [(row + 0.5, col + 0.5, *line[col]) for row, line in lines.items() for col in cols]
    placed = np.array(points)[np.isfinite(points).all(axis=1)]
    if not len(placed) or not np.ptp(placed[:, 2:], axis=0).any():
        return Georeference()
    placed[:, 2] = np.unwrap(placed[:, 2], period=360)
    gcps = tuple(GroundControlPoint(*point, 0) for point in placed.tolist())
    return Georeference(crs=CRS.from_epsg(4326), gcps=gcps, swath=Swath(shape, known))


def swath_of(lon: Variable, lat: Variable, *, turned: bool = False) -> Georeference:
    """``turned`` if the two are stored with their columns first."""
    rows, cols = range(len(lon.shape))[-2:]
    planes = [v.transposed((cols, rows) if turned else (rows, cols)) for v in (lon, lat)]
    shape = planes[0].shape[0], planes[0].shape[1]
    return swath_place(
        shape, lambda window: np.dstack([unpacked(v, window.slices) for v in planes])
    )


def _is_degrees(variable: Variable, short: str, toward: str) -> bool:
    if variable.leaf.startswith("r") or variable.text("standard_name").startswith("grid_"):
        return False  # about a rotated pole
    names = rf"(nav_)?{short}(s|g|g?itudes?)?|(\w+_)?{short}g?itude(_\w+)?"
    if any(re.fullmatch(names, n) for n in (variable.leaf, variable.text("standard_name"))):
        return True
    return bool(re.fullmatch(rf"(?i)degrees?[_ ]?({toward}|{toward[0]})", variable.text("units")))


def _coordinate(
    variables: Sequence[Variable], axes: Sequence[str], names: tuple[str, ...]
) -> Variable | None:
    """The variable of the same name as one of the axes, which runs east, or north."""
    letter, word = names[0], names[2]
    for axis in map(str.lower, axes):
        for v in (v for v in variables if v.leaf == axis and len(v.shape) == 1):
            meant = v.text("standard_name").endswith((f"_{letter}_coordinate", word))
            if axis in names or meant or v.text("axis").lower() == letter:
                return v
    return None


def _lines_of_degrees(
    variables: Sequence[Variable], shape: tuple[int, int]
) -> tuple[Variable | None, Variable | None]:
    """A longitude for each column and a latitude for each row, whatever the axes are called."""
    lines = [v for v in variables if v.numeric and len(v.shape) == 1 and v.size in shape]
    lon = next((v for v in lines if _is_degrees(v, "lon", "east")), None)
    lat = next((v for v in lines if _is_degrees(v, "lat", "north")), None)
    along_one = lon and lat and lon.dimensions and lon.dimensions == lat.dimensions  # a track
    return (None, None) if along_one else (lon, lat)


def _as_cut(stated: np.ndarray, variables: Sequence[Variable]) -> "Affine":
    """rioxarray keeps a rotated grid's transform when it is cut, but ``xc`` and ``yc`` are true."""
    from rasterio import Affine

    grid = Affine.from_gdal(*stated)
    xc, yc = named(variables, ["xc"]), named(variables, ["yc"])
    if not (xc and yc and len(xc.shape) == 2 and min(xc.shape) > 1):
        return grid
    corner = (slice(0, 2),) * 2
    ((x, east), (x_below, _)), ((y, north), (y_below, _)) = (unpacked(v, corner) for v in (xc, yc))
    centred = Affine(east - x, x_below - x, x, north - y, y_below - y, y)
    found = centred @ Affine.translation(-0.5, -0.5)
    return grid if found.almost_equals(grid, 1e-4 * abs(grid.determinant) ** 0.5) else found


def _grid(
    x: Variable, y: Variable, crs: "CRS | None", mapping: Variable | None, turned: bool
) -> Georeference:
    """``turned`` if rows run east. Uneven steps and a rotated pole make it a swath."""
    from rasterio import Affine

    xs, ys = (unpacked(v) * _unit(v, crs, mapping) for v in (x, y))
    if not (np.isfinite(xs).all() and np.isfinite(ys).all() and np.ptp(xs) and np.ptp(ys)):
        return Georeference()
    xs = np.unwrap(xs, period=360) if crs and crs.is_geographic else xs
    dx, dy = ((values[-1] - values[0]) / (len(values) - 1) for values in (xs, ys))

    def is_even(values: np.ndarray, step: float) -> bool:
        error = np.abs(values - values[0] - step * np.arange(len(values))).max()
        return bool(step and error <= max(0.1 * abs(step), 2**-22 * np.abs(values).max()))

    rotated = mapping and mapping.text("grid_mapping_name").startswith("rotated")
    if is_even(xs, dx) and is_even(ys, dy) and not rotated:
        transform = Affine(dx, 0, xs[0] - dx / 2, 0, dy, ys[0] - dy / 2)
        return Georeference(transform @ Affine.permutation() if turned else transform, crs)
    if not crs:
        return Georeference()
    from pyproj import Transformer

    to_degrees = Transformer.from_crs(crs.to_wkt(version="WKT2_2019"), 4326, always_xy=True)

    def read(window: Window) -> np.ndarray:
        north, east = window.slices[:: -1 if turned else 1]
        grids = np.meshgrid(xs[east], ys[north], indexing="ij" if turned else "xy")
        return np.stack(to_degrees.transform(*grids), axis=-1)

    return swath_place((len(xs), len(ys)) if turned else (len(ys), len(xs)), read)


def _unit(coordinate: Variable, crs: "CRS | None", mapping: Variable | None) -> float:
    """Of the coordinate, in those of the projection."""
    factor, unit = re.findall(r"(?s)(\d{0,9}) *(.*)", coordinate.text("units").lower())[0]
    if not (crs and crs.is_projected):
        return 1.0
    height = mapping.numbers("perspective_point_height") if mapping else None
    if height is not None and unit.startswith("rad"):  # a geostationary scan angle
        return float(height[0])
    metres = next((size for form, size in _METRES.items() if re.fullmatch(form, unit)), None)
    return 1.0 if metres is None else int(factor or 1) * metres / crs.linear_units_factor[1]


def _mapping(cube: Variable, variables: Sequence[Variable]) -> Variable | None:
    stated = cube.text("grid_mapping").partition(":")[0].strip().lower()
    found = named(variables, (stated, "spatial_ref", "crs"))
    return found or next((v for v in variables if "grid_mapping_name" in v.attributes), None)


def _crs(cube: Variable, mapping: Variable | None) -> tuple["CRS | None", list[str]]:
    gdals = cube.attributes.get("_CRS")  # in a Zarr store
    stated = [gdals.get("wkt")] if isinstance(gdals, dict) else []
    for attributes in (mapping.attributes if mapping else {}, cube.attributes, cube.inherited):
        stated += [attributes[key] for key in _CRS_KEYS if key in attributes]
    by_parameters = mapping and mapping.text("grid_mapping_name")
    if not (stated or by_parameters):
        return None, []
    from rasterio.crs import CRS

    for text in map(as_text, stated):
        with suppress(ValueError):  # an address is no CRS: GDAL would fetch it
            if re.match(r"(?i)\s*(\d+$|epsg:|\+|[a-z_]+\s*\[)", text):
                return CRS.from_user_input(int(text) if text.isdecimal() else text), []
    if not (mapping and by_parameters):
        return None, ["Could not understand its CRS."]
    import pyproj

    def plain(value: object) -> object:
        return as_text(value) if (n := as_numbers(value)) is None else n.squeeze().tolist()

    given = {k: plain(v) for k, v in mapping.attributes.items() if k not in _CRS_KEYS}
    try:
        found = pyproj.CRS.from_cf(given)
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError) as error:
        return None, [f"Could not understand the projection '{mapping.name}': {error}."]
    code = found.to_epsg(min_confidence=70)
    return CRS.from_epsg(code) if code else CRS.from_wkt(found.to_wkt()), []
