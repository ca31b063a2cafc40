"""The area of pixels on the ground, which a projection may stretch many times."""

import numpy as np
from jaxtyping import Float
from rasterio import warp
from rasterio.crs import CRS

from hsijax.io.ground.pixel_positions import crs_of, projected, to_ground
from hsijax.scene import Georeference, Scene, Window

_EARTH = 6_378_137  # metres
_TRUE_ENOUGH = 0.003  # UTM is this true within its zone, and then agrees with any GIS
_CELL_METRES, _CELL_PIXELS = 5000, 64  # the most, along a side of a cell of equal pixels


class PixelAreas:
    """Hectares on the ellipsoid, without the slope of the terrain. NaN where there is no place."""

    def __init__(self, scene: Scene) -> None:
        self._place = place = scene.georeference
        #: The area of every pixel, or ``None`` if they differ.
        self.uniform: float | None = np.nan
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
        self.uniform, self._step = None, int(np.clip(_CELL_METRES / (side + 1), 1, _CELL_PIXELS))

    def of(self, window: Window) -> Float[np.ndarray, "rows cols"]:
        if self.uniform is not None:
            return np.broadcast_to(self.uniform, window.shape)
        step, cells = self._step, self._of_cells(window, self._step)
        if (known := np.isfinite(cells)).any():  # a cell at the edge of a swath, or of the globe
            cells[~known] = cells[known].mean()
        return cells.repeat(step, axis=0).repeat(step, axis=1)[: window.rows, : window.cols]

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
    crs = crs_of(place)
    assert crs is not None
    body = {k: v for k, v in crs.to_dict().items() if k in ("R", "a", "b", "rf")}
    if abs(body.get("R", body.get("a", _EARTH)) / _EARTH - 1) < 0.01:  # or it is another planet's
        body = {"ellps": "WGS84"}
    globe, space = CRS(proj="longlat", **body), CRS(proj="geocent", **body)
    degrees = projected(crs, globe, to_ground(corners.reshape(-1, 2).astype(float), place))
    known = np.isfinite(degrees[:, 0]) & (np.abs(degrees[:, 1]) <= 90)
    points = np.full((len(degrees), 3), np.nan)
    points[known] = np.transpose(warp.transform(globe, space, *degrees[known].T, [0] * known.sum()))
    a, b, c, d = points.reshape(4, *cols.shape, 3)
    return np.linalg.norm(np.cross(b - a, d - c), axis=-1) / (2e4 * wide * high)
