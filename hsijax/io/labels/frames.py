"""What the coordinates of points and shapes mean on a scene, where the file leaves that open."""

import re
from contextlib import suppress

import numpy as np
import shapely
from rasterio.crs import CRS

from hsijax.errors import ElsewhereError, InputError, warn
from hsijax.io.ground.label_grid import require_height
from hsijax.io.ground.pixel_positions import DEGREES, crs_of, to_pixels
from hsijax.io.labels.formats.layer import PIXELS, Layer, Places
from hsijax.io.labels.options import LabelOptions
from hsijax.io.labels.shapes import Claims, claims_of
from hsijax.io.labels.turns import refuse_turn, turn_onto
from hsijax.io.rasters.orientation import Turn
from hsijax.scene import Scene

_COMPARED = 1000  # points, on which two pairs of columns must agree


def parse_crs(source: str, stated: object) -> CRS | str | None:
    """A CRS, ``PIXELS``, or ``None`` for none and for those that only say that they are unknown."""
    if (text := str(stated or "").strip()).lower() == PIXELS:
        return PIXELS
    if text.lower() in ("", "none") or re.match(r'(LOCAL_CS|ENGCRS)\[|\w+\["Undefined', text):
        return None
    with suppress(ValueError):  # any other text might be an address, which GDAL would fetch
        if re.match(r"(?i)\d{1,6}$|(EPSG|ESRI|OGC|IAU_2015|IGNF):\w|\+|[a-z_]+ *\[", text):
            return CRS.from_user_input(int(text) if text.isdecimal() else text)
    raise InputError(
        f"'{text[:60]}' is no CRS that hsijax knows, for {source}. Give `crs` a code such "
        "as EPSG:32633, or pixels."
    )


def located(
    source: str, layer: Layer, kept: np.ndarray, scene: Scene, options: LabelOptions
) -> tuple[Claims, list[str]]:
    """The claims of the features ``kept``, and notes on how they were placed.

    A CRS in ``options`` ends all guessing.
    """
    asked = options.crs
    offered = []
    for own in layer.places:
        stated = own.crs if own.crs == PIXELS and own.columns else asked or own.crs
        offered.append(own._replace(shapes=own.shapes[kept], crs=parse_crs(source, stated)))
    places = _chosen(source, offered, scene)
    meaning = " as pixels from 0" if places.crs == PIXELS else ""
    notes = (
        [f"Placed the labels by the columns {places.columns}{meaning}."] if places.columns else []
    )
    if places.crs != PIXELS and not asked:
        places, said = _guessed(source, places, scene)
        notes += said
    if places.crs == PIXELS:
        turn = turn_onto(scene, source, options.turn, drawn=layer.drawn)
        places = _from_the_top(source, places, layer.image, scene, turn)
    else:
        refuse_turn(source, options.turn)
        if not options.answered:  # hsijax's own points return by the height that they left by
            require_height(source, scene)
    claims = claims_of(source, places.shapes, places.crs, scene)
    if not len(claims.rows) and places.crs is None and not asked and _look_like_degrees(places):
        if crs_of(scene.georeference):
            claims = claims_of(source, places.shapes, DEGREES, scene)
        notes.append("It has no CRS, and lies on the cube only as WGS 84's longitude and latitude.")
    elif places.crs is None:
        notes.append("It has no CRS; took the cube's.")
    if places.crs == PIXELS and places.columns and not (options.coordinates or options.answered):
        _check_pixels(source, places, scene)
    _count_outside(source, layer.what, places, claims.owners[claims.claimants], scene, options)
    if places.crs != PIXELS and scene.georeference.kind == "control points":
        notes.append("Placed it between the cube's control points, by a spline.")
    return claims, notes


def _chosen(source: str, offered: list[Places], scene: Scene) -> Places:
    """Of a table's pairs of columns. Pixels are exact, but count only if the places agree."""
    unplaced = scene.georeference.kind is None

    def pixels(places: Places, shift: float = 0) -> np.ndarray:
        points = _middles(places)[:_COMPARED] + shift
        if places.crs == PIXELS or (unplaced and places.crs is None):
            return np.abs(points)
        return to_pixels(source, points, places.crs, scene)

    def lands(places: Places) -> bool:
        with suppress(InputError):
            return bool(scene.window.holds(*pixels(places).T[::-1]).any())
        return False

    landing = list(filter(lands, offered)) if offered[1:] else []
    if not landing or (landing[0].crs == PIXELS and not unplaced):
        # Places that miss the cube do not give way to rows and columns.
        certain = [own for own in offered if not own.doubtful] or offered
        if not landing or certain[0].crs != PIXELS:
            return certain[-1 if unplaced else 0]
    rough, exact = landing[0], landing[-1]
    found = pixels(rough)
    rounding = np.abs(pixels(rough, rough.grain / 2) - found).max(axis=1, keepdims=True)
    agrees = (np.abs(found - pixels(exact)) <= 0.501 + rounding).all(axis=1)
    given = ~(_is_blank(rough.shapes) | _is_blank(exact.shapes))[:_COMPARED]
    if agrees[given].sum() > 0.9 * given.sum():
        return exact
    # A table for several cubes agrees only on this one's lines. A trial's plots fill a corner.
    here = given & scene.window.holds(*found.T[::-1])
    if agrees[here].sum() >= 0.9 * here.sum() or (exact.crs == PIXELS and _filled_corner(exact)):
        return rough
    raise InputError(
        f"In {source}, the columns {rough.columns} and {exact.columns} give different places on "
        f"{scene.name}. Name the right ones, as in `coordinates={rough.columns!r}`."
    )


def _guessed(source: str, places: Places, scene: Scene) -> tuple[Places, list[str]]:
    """Drop the layer's CRS if the cube has none. QGIS and GeoJSON state one even for pixels."""
    place, points = scene.georeference, shapely.get_coordinates(places.shapes)
    is_lon_lat = places.crs == DEGREES and places.columns and place.kind is None
    if crs_of(place) or is_lon_lat or not len(points) or (place.kind and places.crs is None):
        return places, []
    cols, rows = (to_pixels(source, points, None, scene) if place.kind else np.abs(points)).T
    inside = scene.window.grow(1).holds(rows, cols).mean() >= 0.5
    if not inside or (places.crs and np.ptp(cols) + np.ptp(rows) < 2):  # degrees span so little
        return places, []
    meaning = "the cube's own" if place.kind else "its pixels"
    said = f"{scene.name} has no CRS, so the coordinates were taken for {meaning}."
    return places._replace(crs=None if place.kind else PIXELS), [said]


def _from_the_top(
    source: str, places: Places, image: tuple[int, int] | None, scene: Scene, turn: Turn
) -> Places:
    """QGIS shows an image with no place below y = 0. A picture may have been enlarged."""
    order = -1 if turn.swap else 1
    rows, cols = image[::order] if image else scene.shape
    if min(rows, cols) < 1 or rows * scene.cols != cols * scene.rows or rows % scene.rows:
        rows, cols = (rows, cols)[::order]
        raise InputError(
            f"{source} was drawn on an image of {rows} rows and {cols} columns, but {scene.name} "
            f"has {scene.rows} and {scene.cols}. Draw the labels on a picture of this cube, or "
            "give `turn` if that picture is turned."
        )
    downward = shapely.get_coordinates(places.shapes)[:, 1]
    sign = -1 if 2 * (downward < 0).sum() > len(downward) else 1
    factors = np.array([1, sign]) * scene.rows / rows

    def moved(points: np.ndarray) -> np.ndarray:
        points = (points * factors)[:, ::order]
        opposite = np.subtract(scene.shape[::-1], points) - 1e-9  # a corner stays in its pixel
        return np.where([turn.mirror, turn.flip], opposite, points)

    return places._replace(shapes=shapely.transform(places.shapes, moved))


def _middles(places: Places) -> np.ndarray:
    return shapely.bounds(places.shapes).reshape(-1, 2, 2).mean(axis=1)


def _is_blank(shapes: np.ndarray) -> np.ndarray:
    return shapely.is_missing(shapes) | shapely.is_empty(shapes)


def _look_like_degrees(places: Places) -> bool:
    return bool((np.abs(shapely.get_coordinates(places.shapes)) <= (360, 90)).all())


def _count_outside(
    source: str, what: str, places: Places, landed: np.ndarray, scene: Scene, options: LabelOptions
) -> None:
    """``landed`` lists the shapes that claim a pixel."""
    given = ~_is_blank(places.shapes)
    outside = given & ~np.isin(np.arange(len(given)), landed)
    if not given.all():
        warn(
            f"{(~given).sum():,} of the {len(given):,} {what} of {source} have no place, and "
            "are left out."
        )
    total = f"{given.sum():,} {what} of {source}"
    if outside.any() and not len(landed):
        raise ElsewhereError(f"All {total} lie outside {scene.name}. {_remedy(places, scene)}")
    if options.outside:
        options.outside(outside)
    elif outside.any():
        warn(f"{outside.sum():,} of the {total} lie outside {scene.name}, and are left out.")


def _remedy(places: Places, scene: Scene) -> str:
    """For labels that all miss the cube."""
    swapped = ",".join(places.columns.split(",")[::-1])
    if places.crs == PIXELS:
        return f"They were taken for pixels, of which it has {scene.rows} x {scene.cols}."
    return (
        ("They state no CRS, so the cube's was assumed. " if places.crs is None else "")
        + "If they are of this ground, give their CRS, as in `crs='EPSG:32633'`, "
        "`crs='none'` for the cube's, or `crs='pixels'`. If x and y are swapped, "
        + (f"give `coordinates={swapped!r}`." if "," in swapped else "swap them, as QGIS can.")
    )


def _filled_corner(places: Places) -> float:
    """The area from the top left to the last point, if the points fill a third of it, or 0."""
    points = np.floor(np.nan_to_num(_middles(places)))
    box = np.prod(points.max(axis=0, initial=0) + 1)
    return box if box <= 3 * len(points) and box <= 3 * len(np.unique(points, axis=0)) else 0


def _check_pixels(source: str, places: Places, scene: Scene) -> None:
    """Refuse a table's rows and columns where they show that they count something else."""
    points, size = np.floor(_middles(places)), np.array(scene.shape[::-1])
    least, most = points.min(axis=0, initial=1), points.max(axis=0, initial=0)
    if len(points) > 3 and 0 < 16 * _filled_corner(places) <= size.prod():
        doubt = "fill only the top left corner of {}, as the numbers of plots do. Add their places"
    elif (least > 0).all() and (most <= size).all() and (most == size).any():
        doubt = "seem to count from 1, as they end one beyond {}. Count from 0"
    elif (most >= size).any() and (most < size[::-1]).all():
        doubt = "fit {} only if they are swapped. Give `turn='transpose'`"
    else:
        return
    raise InputError(
        f"In {source}, the columns {places.columns} {doubt.format(scene.name)}. Or, if they are "
        f"right as they stand, give `coordinates={places.columns!r}`."
    )
