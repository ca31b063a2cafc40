"""The area of pixels on the ground, which a projection may stretch many times."""

import re
import unicodedata
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float
from rasterio.crs import CRS

from hsijax.errors import InputError, warn
from hsijax.io.ground.pixel_positions import crs_of, projected, to_ground
from hsijax.scene import Georeference, Scene, Window

if TYPE_CHECKING:
    import pyproj

_EARTH = 6_378_137  # metres
_TRUE_ENOUGH = 0.003  # UTM is this true within its zone, and then agrees with any GIS
_CELL_METRES, _CELL_PIXELS = 5000, 64  # the most, along a side of a cell of equal pixels

_METRES = {"um": 1e-6, "μm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3}
_LENGTH = rf"(\d*[.,]?\d+)({'|'.join(_METRES)})"


def hectares_of(pixel_size: str | None) -> float | None:
    """Of a pixel whose size is such as ``0.3mm``, or ``0.3x0.5mm``."""
    if pixel_size is None:
        return None
    text = "".join(unicodedata.normalize("NFKC", str(pixel_size)).lower().split())
    if found := re.fullmatch(rf"(?:{_LENGTH}?[x*\u00d7])?{_LENGTH}", text):
        sides = (found[1] or found[3], found[2] or found[4]), (found[3], found[4])
        if area := np.prod([float(n.replace(",", ".")) * _METRES[unit] for n, unit in sides]):
            return float(area) / 1e4
    raise InputError(
        f"`pixel_size` is '{pixel_size}'. Give a pixel's side with its unit (um, mm, cm, m or "
        "km), such as 0.3mm. For an oblong pixel give both sides, such as 0.3x0.5mm."
    )


class PixelAreas:
    """Hectares on the ellipsoid, without the slope of the terrain. NaN where there is no place.

    A scene that has no place takes them from ``pixel_size``.
    """

    def __init__(self, scene: Scene, pixel_size: str | None = None) -> None:
        self._measure(scene)
        if (given := hectares_of(pixel_size)) and self.uniform and np.isnan(self.uniform):
            self.uniform: float | None = given
        elif given:
            warn(f"`pixel_size` has no effect on {scene.name}, whose place gives its areas.")

    def _measure(self, scene: Scene) -> None:
        """``uniform`` is the area of every pixel, or ``None`` if they differ."""
        self._place = place = scene.georeference
        self.uniform = np.nan
        crs = crs_of(place)
        if not (place.kind and crs and (crs.is_projected or crs.is_geographic)):
            return
        cols, rows = np.meshgrid(*(np.linspace(0, n - 1, 5) for n in (scene.cols, scene.rows)))
        probes = _hectares(place, cols, rows, 1, 1)
        if place.transform is not None and crs.is_projected:
            flat = abs(place.transform.determinant) * crs.linear_units_factor[1] ** 2 / 1e4
            if not (np.abs(probes / flat - 1) > _TRUE_ENOUGH).any() and np.isfinite(probes).any():
                self.uniform = flat
                return
        if np.isnan(probes).all() and np.isnan(self._of_cells(scene.window, _CELL_PIXELS)).all():
            return
        side = 100 * np.sqrt(np.nan_to_num(probes).max())
        most = 1 if place.transform is None and place.swath else _CELL_PIXELS  # a scanner jolts
        self.uniform, self._step = None, int(np.clip(_CELL_METRES / (side + 1), 1, most))

    def of(self, window: Window) -> Float[np.ndarray, "rows cols"]:
        if self.uniform is not None:
            return np.broadcast_to(self.uniform, window.shape)
        step, cells = self._step, self._of_cells(window, self._step)
        if (known := np.isfinite(cells)).any():  # a cell at the edge of a swath, or of the globe
            cells[~known] = cells[known].mean()
        return cells.repeat(step, axis=0).repeat(step, axis=1)[: window.rows, : window.cols]

    def of_polygons(self, in_pixels: np.ndarray) -> np.ndarray:
        """Of outlines whose corners are columns and rows."""
        import pyproj
        import shapely

        if self.uniform is not None:
            return self.uniform * shapely.area(in_pixels)
        globe, _ = _globe_of(crs := crs_of(self._place))
        # The sides of pixels are no geodesics, so each is measured by itself.
        outlines = shapely.transform(
            shapely.orient_polygons(shapely.segmentize(in_pixels, 1)),
            lambda corners: projected(crs, globe, to_ground(corners, self._place)),
        )
        measure = pyproj.CRS(globe.to_wkt()).get_geod().geometry_area_perimeter  # type: ignore[union-attr]
        return np.array([abs(measure(outline)[0]) for outline in outlines]) / 1e4

    def _of_cells(self, window: Window, step: int) -> np.ndarray:
        cols, rows = np.meshgrid(np.arange(0, window.cols, step), np.arange(0, window.rows, step))
        wide, high = np.minimum(window.cols - cols, step), np.minimum(window.rows - rows, step)
        return _hectares(self._place, cols + window.col, rows + window.row, wide, high)


def _hectares(
    place: Georeference,
    cols: np.ndarray,
    rows: np.ndarray,
    wide: np.ndarray | int,
    high: np.ndarray | int,
) -> np.ndarray:
    """Of one pixel in each of these rectangles: half the cross product of the diagonals.

    The corners are put in space, where neither a pole nor the date line is special.
    """
    ends = (0, 0), (wide, high), (wide, 0), (0, high)
    corners = np.stack([np.stack([cols + right, rows + down], -1) for right, down in ends])
    globe, to_space = _globe_of(crs_of(place))
    degrees = projected(
        crs_of(place), globe, to_ground(corners.reshape(-1, 2).astype(float), place)
    )
    known = np.isfinite(degrees[:, 0]) & (np.abs(degrees[:, 1]) <= 90)
    points = np.full((len(degrees), 3), np.nan)
    lon, lat = degrees[known].T
    points[known] = np.transpose(to_space.transform(lon, lat, 0 * lon))
    a, b, c, d = points.reshape(4, *cols.shape, 3)
    return np.linalg.norm(np.cross(b - a, d - c), axis=-1) / (2e4 * wide * high)


@lru_cache(maxsize=8)  # the cubes of a survey share it
def _globe_of(crs: CRS) -> tuple[CRS, "pyproj.Transformer"]:
    """Longitudes and latitudes on the Earth or another planet, and the way from them to space."""
    import pyproj

    body = {k: v for k, v in crs.to_dict().items() if k in ("R", "a", "b", "rf")}
    if abs(body.get("R", body.get("a", _EARTH)) / _EARTH - 1) < 0.01:
        body = {"ellps": "WGS84"}
    globe, space = (CRS(proj=kind, **body) for kind in ("longlat", "geocent"))
    return globe, pyproj.Transformer.from_crs(globe.to_wkt(), space.to_wkt(), always_xy=True)
