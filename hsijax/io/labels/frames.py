"""What the coordinates of points and shapes mean on a scene, where the file leaves that open."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import shapely
from rasterio.crs import CRS

from hsijax.errors import ElsewhereError, InputError, warn
from hsijax.io.ground.placing import DEGREES, crs_of, to_pixels
from hsijax.io.labels.formats.layer import PIXELS, Layer, Places
from hsijax.io.labels.shapes import Claims, claims_of
from hsijax.scene import Scene
from hsijax.scene.classes import LabelOptions

_COMPARED = 1000  # points, on which two pairs of columns must agree


def stated_crs(source: str, places: Places, asked: str | None) -> Any:
    """A CRS, ``PIXELS``, or ``None`` for none and for those that only say that they are unknown."""
    text = str(asked or places.crs or "").strip()
    if text.lower() == PIXELS or (places.crs == PIXELS and places.columns):
        return PIXELS
    if text.lower() in ("", "none") or re.match(r'(LOCAL_CS|ENGCRS)\[|\w+\["Undefined', text):
        return None
    with suppress(ValueError):  # any other text might be an address, which GDAL would fetch
        if re.match(r"(?i)\d{1,6}$|(EPSG|ESRI|OGC|IAU_2015|IGNF):\w|\+|[a-z_]+ *\[", text):
            return CRS.from_user_input(int(text) if text.isdecimal() else text)
    raise InputError(
        f"'{text[:60]}' is no CRS that hsijax knows, for {source}. Give --labels-crs a code such "
        "as EPSG:32633, or pixels."
    )


def located(
    source: str, layer: Layer, kept: np.ndarray, scene: Scene, options: LabelOptions
) -> tuple[Claims, list[str]]:
    """The claims of the features ``kept``, and notes on how they were placed.

    A CRS in ``options`` ends all guessing.
    """
    asked = options.crs
    offered = [
        own._replace(shapes=own.shapes[kept], crs=stated_crs(source, own, asked))
        for own in layer.places
    ]
    places, notes = _chosen(source, offered, scene)
    if places.crs != PIXELS and not asked:
        places, said = _guessed(source, places, scene)
        notes += said
    if places.crs == PIXELS:
        places = _from_the_top(source, places, layer.image, scene)
    claims = claims_of(source, places.shapes, places.crs, scene)
    if not len(claims.rows) and places.crs is None and not asked:
        claims = _in_degrees(source, places, scene) or claims
    elif places.crs is None:
        notes.append("It has no CRS; took the cube's.")
    _count_outside(source, layer.what, places, claims.landed, scene, options)
    if places.crs != PIXELS:
        notes += _how_exact(source, scene)
    elif places.columns:
        _warn_of_plots(source, places, claims, scene)
    return claims, notes


def _chosen(source: str, offered: list[Places], scene: Scene) -> tuple[Places, list[str]]:
    """Of a table's pairs of columns. Pixels are exact, but only if the others agree with them."""

    def pixels(places: Places, shift: float = 0) -> np.ndarray:
        points = shapely.bounds(places.shapes[:_COMPARED]).reshape(-1, 2, 2).mean(axis=1) + shift
        return points if places.crs == PIXELS else to_pixels(source, points, places.crs, scene)

    def lands(places: Places) -> bool:
        with suppress(InputError):
            return bool(scene.window.holds(*pixels(places).T[::-1]).any())
        return False

    def agree(rough: Places, exact: Places) -> bool:
        found, wanted = pixels(rough), pixels(exact)
        slack = np.abs(pixels(rough, rough.grain / 2) - found).max(axis=1, keepdims=True)
        both = ~(_is_blank(rough.shapes) | _is_blank(exact.shapes))[:_COMPARED]
        near = (np.abs(found - wanted) <= 0.501 + slack)[both]
        return bool(near.sum() > 0.9 * near.size)

    offered = [
        own for own in offered if len(offered) > 1 and (not own.doubtful or lands(own))
    ] or offered
    best = offered[0]
    if len(offered) > 1:
        # Longitudes that miss the cube are not passed over: the rows may be a trial's.
        sure = scene.georeference.kind is not None and crs_of(scene.georeference)
        usable = [p for p in offered if lands(p) or (sure and p.crs == DEGREES)]
        usable = usable if scene.georeference.kind else [p for p in offered if p.crs == PIXELS]
        best, last = (usable or offered[-1:])[0], (usable or offered)[-1]
        if best is not last and lands(best) and agree(best, last):
            best = last
        elif best is not last:
            warn(
                f"In {source}, the columns {best.columns} and {last.columns} give different "
                f"places. Used {best.columns}; --coordinates {last.columns} uses the others."
            )
        elif best is not offered[0]:
            warn(
                f"In {source}, the columns {offered[0].columns} cannot be placed on {scene.name}, "
                f"so {best.columns} were used, unchecked. --coordinates names the columns."
            )
    meaning = " as pixels from 0" if best.crs == PIXELS else ""
    note = f"Placed the labels by the columns {best.columns}{meaning}."
    return best, [note] if best.columns else []


def _guessed(source: str, places: Places, scene: Scene) -> tuple[Places, list[str]]:
    """On a cube with no CRS. QGIS gives a new layer a CRS by default, and GeoJSON implies one."""
    place, points = scene.georeference, shapely.get_coordinates(places.shapes)
    named = places.crs == DEGREES and places.columns and place.kind is None
    if crs_of(place) or named or not len(points) or (place.kind and places.crs is None):
        return places, []
    cols, rows = (to_pixels(source, points, None, scene) if place.kind else np.abs(points)).T
    inside = scene.window.grow(1).holds(rows, cols).mean() >= 0.5
    if not inside or (places.crs and np.ptp(cols) + np.ptp(rows) < 2):
        return places, []
    meaning = "the cube's own" if place.kind else "its pixels"
    said = f"{scene.name} has no CRS, so the coordinates were taken for {meaning}."
    if places.crs:
        warn(f"{source} states a CRS, but {said} --labels-crs pixels or none says that outright.")
    return places._replace(crs=None if place.kind else PIXELS), [said] * (not places.crs)


def _from_the_top(
    source: str, places: Places, image: tuple[int, int] | None, scene: Scene
) -> Places:
    """QGIS shows an image with no place below y = 0. A picture may have been enlarged."""
    rows, cols = image or scene.shape
    if min(rows, cols) < 1 or rows * scene.cols != cols * scene.rows or rows % scene.rows:
        raise InputError(
            f"{source} was drawn on an image of {rows} rows and {cols} columns, but {scene.name} "
            f"has {scene.rows} and {scene.cols}. Draw the labels on a picture of this cube."
        )
    downward = shapely.get_coordinates(places.shapes)[:, 1]
    sign = -1 if 2 * (downward < 0).sum() > len(downward) else 1
    factors = np.array([1, sign]) * scene.rows / rows
    if (factors == 1).all():
        return places
    return places._replace(shapes=shapely.transform(places.shapes, lambda xy: xy * factors))


def _in_degrees(source: str, places: Places, scene: Scene) -> Claims | None:
    if not (crs_of(scene.georeference) and _look_like_degrees(places)):
        return None
    claims = claims_of(source, places.shapes, DEGREES, scene)
    if len(claims.rows):
        warn(
            f"{source} states no CRS, as a .prj file would. The cube's was assumed, but there "
            "they all lie outside, and the numbers look like degrees. So they were read as "
            "longitude and latitude of WGS 84. --labels-crs names another CRS."
        )
    return claims


def _is_blank(shapes: np.ndarray) -> np.ndarray:
    return shapely.is_missing(shapes) | shapely.is_empty(shapes)


def _look_like_degrees(places: Places) -> bool:
    return bool((np.abs(shapely.get_coordinates(places.shapes)) <= (360, 90)).all())


def _count_outside(
    source: str, what: str, places: Places, landed: np.ndarray, scene: Scene, options: LabelOptions
) -> None:
    blank = int(_is_blank(places.shapes).sum())
    if blank:
        warn(
            f"{blank:,} of the {len(places.shapes):,} {what} of {source} have no place, and "
            "are left out."
        )
    total = len(places.shapes) - blank
    if total and not len(landed):
        raise ElsewhereError(
            f"All {total:,} {what} of {source} lie outside {scene.name}. "
            + _why_outside(source, places, scene)
        )
    if options.outside:
        options.outside(~_is_blank(places.shapes) & ~np.isin(range(total + blank), landed))
    elif len(landed) < total:
        hint = " Rows and columns count from 0." * bool(places.crs == PIXELS and places.columns)
        warn(
            f"{total - len(landed):,} of the {total:,} {what} of {source} lie outside "
            f"{scene.name}, and are left out.{hint}"
        )


def _why_outside(source: str, places: Places, scene: Scene) -> str:
    points = shapely.get_coordinates(places.shapes)[:_COMPARED]

    def land(points: np.ndarray, crs: Any) -> bool:
        with suppress(InputError):
            pixels = points if crs == PIXELS else to_pixels(source, points, crs, scene)
            return bool(len(points) and scene.window.holds(*pixels.T[::-1]).mean() > 0.5)
        return False

    if places.crs == PIXELS:
        return f"They were taken for pixels, of which it has {scene.rows} x {scene.cols}."
    if any(land(points[:, ::-1], crs) for crs in (places.crs, places.crs or DEGREES)):
        pair = ",".join(places.columns.split(",")[::-1])
        remedy = f"Give --coordinates {pair}." if "," in pair else "Swap them, as QGIS can."
        return f"They would lie inside if their coordinates were swapped. {remedy}"
    if places.crs is not None:
        own = "They would lie inside in the cube's CRS: --labels-crs none takes that."
        other = (
            "Check that they are of this ground, and name their CRS with --labels-crs if needed."
        )
        return own if land(points, None) else other
    looks = "degrees" if _look_like_degrees(places) else ""
    looks = "pixels, for which give --labels-crs pixels" if land(np.abs(points), PIXELS) else looks
    return (
        "It states no CRS, as a .prj file would, so the cube's was assumed. Name the right one "
        f"with --labels-crs.{f' The numbers look like {looks}.' if looks else ''}"
    )


def _how_exact(source: str, scene: Scene) -> list[str]:
    place = scene.georeference
    if place.kind == "RPCs":
        warn(
            f"{source} was placed on {scene.name} by its RPCs, at their mean height of "
            f"{place.rpcs.height_off:g} m. Where the ground is higher or lower, labels miss their "
            "pixels: orthorectify the cube to avoid that."
        )
    if place.kind == "control points":
        return [f"Placed it between the cube's {len(place.gcps)} control points, by a spline."]
    return []


def _warn_of_plots(source: str, places: Places, claims: Claims, scene: Scene) -> None:
    """A trial's rows and columns count its plots, and so fill the corner of a far larger image."""
    box = (claims.rows.max(initial=0) + 1) * (claims.cols.max(initial=0) + 1)
    if len(claims.rows) >= max(box / 3, 4) and 16 * box <= scene.rows * scene.cols:
        warn(
            f"All labels of {source} fill the top left corner of {scene.name}. If "
            f"{places.columns} number plots and not pixels, add each plot's place, and name those "
            "columns with --coordinates."
        )
