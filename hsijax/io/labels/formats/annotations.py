"""Shapes that were drawn on a picture of the cube: LabelMe's and COCO's JSON."""

import base64
import io
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import shapely
from rasterio import Affine, features

from hsijax.errors import ElsewhereError, InputError, listing
from hsijax.io.labels.formats.layer import PIXELS, Layer, Places, as_objects, from_cells
from hsijax.scene.classes import LabelOptions

_MAX_MASK = 2**28  # pixels


def is_annotation(content: Any) -> bool:
    keys = content.keys() if isinstance(content, dict) else ()
    return "shapes" in keys or {"annotations", "categories"} <= {*keys}


def from_annotation(path: Path, content: Any, options: LabelOptions, cube: str) -> Layer:
    """``cube`` is the scene's name, by which its picture is found among several."""
    format = "LabelMe" if "shapes" in content else "COCO"
    try:
        if format == "LabelMe":
            size = content.get("imageHeight"), content.get("imageWidth")
            drawn = [(_labelme_shape(shape), shape["label"]) for shape in content["shapes"]]
        else:
            picture = _picture(path, content.get("images") or [{}], options.layer, cube)
            size, drawn = (picture.get("height"), picture.get("width")), _coco(content, picture)
        image = (int(size[0]), int(size[1])) if all(size) else None
    except InputError:
        raise
    except (
        LookupError, TypeError, ValueError, AttributeError, OverflowError, OSError,
        shapely.errors.ShapelyError,
    ) as error:  # fmt: skip
        raise InputError(
            f"{path} starts as {format}'s JSON, but is damaged ({type(error).__name__}: "
            f"{str(error)[:80]}). Save it again."
        ) from None
    places = Places(as_objects([shape for shape, _ in drawn]), PIXELS)
    classes = partial(from_cells, str(path), [name for _, name in drawn])
    return Layer(format, [places], [], classes, image=image, painted=format == "LabelMe")


def _labelme_shape(shape: dict[str, Any]) -> Any:
    kind = shape.get("shape_type") or "polygon"
    points = np.array(shape["points"], float).reshape(-1, 2)
    if kind == "mask":
        from PIL import Image

        picture = Image.open(io.BytesIO(base64.b64decode(shape["mask"])), formats=["PNG"])
        return _outline(np.asarray(picture.convert("L")) > 0, np.floor(points[0]))
    if kind == "circle":
        return shapely.Point(points[0]).buffer(np.linalg.norm(points[1] - points[0]), quad_segs=32)
    if kind == "rectangle" and len(points) == 2:
        return shapely.box(*points.min(axis=0), *points.max(axis=0))
    if kind in ("point", "points"):
        return shapely.multipoints(points)
    return shapely.LineString(points) if kind.startswith("line") else _polygon(points)


def _picture(path: Path, pictures: list[Any], asked: str | None, cube: str) -> dict[str, Any]:
    names = [PureWindowsPath(str(p.get("file_name", p.get("id")))) for p in pictures]
    wanted, stem = PureWindowsPath(asked or cube), PureWindowsPath(asked or cube).stem
    exact = [p for p, name in zip(pictures, names, strict=True) if name.stem in (stem, wanted.name)]
    if len(found := pictures if len(pictures) == 1 else exact) != 1:
        raise (InputError if found else ElsewhereError)(
            f"{path} annotates {len(pictures)} pictures. Name the cube's with --layer: "
            f"{listing(name.name for name in names)}."
        )
    return dict(found[0])


def _coco(content: dict[str, Any], picture: dict[str, Any]) -> list[tuple[Any, Any]]:
    names = {kind["id"]: kind.get("name", kind["id"]) for kind in content["categories"]}
    own = (a for a in content["annotations"] if picture.get("id") in (None, a.get("image_id")))
    return [(_coco_shape(annotation), names[annotation["category_id"]]) for annotation in own]


def _coco_shape(annotation: dict[str, Any]) -> Any:
    outline = annotation.get("segmentation")
    if isinstance(outline, dict):
        rows, cols = map(int, outline["size"])
        runs = outline["counts"]
        runs = _run_lengths(runs) if isinstance(runs, str) else list(map(int, runs))
        if rows * cols > _MAX_MASK or sum(runs) != rows * cols:
            raise ValueError("a mask's runs do not fill its picture")
        mask = np.repeat(np.arange(len(runs)) % 2 == 1, runs).reshape(cols, rows).T
        return _outline(mask, np.zeros(2))
    if outline:
        rings = outline if isinstance(outline[0], list) else [outline]
        return shapely.GeometryCollection([_polygon(np.reshape(r, (-1, 2))) for r in rings])
    left, top, width, height = map(float, annotation["bbox"])
    return shapely.box(left, top, left + width, top + height)


def _run_lengths(text: str) -> list[int]:
    """Five bits a letter, signed, and from the fourth run on relative to the one two before."""
    runs: list[int] = []
    value = shift = 0
    for code in (ord(letter) - 48 for letter in text):
        value, shift = value | (code & 31) << shift, shift + 5
        if shift > 64:
            raise ValueError("a run is too long")
        if not code & 32:
            value -= (1 << shift) * bool(code & 16)
            runs.append(value + (runs[-2] if len(runs) > 2 else 0))
            value = shift = 0
    return runs


def _polygon(points: np.ndarray) -> Any:
    return shapely.Polygon(points) if len(points) > 2 else shapely.multipoints(points)


def _outline(mask: np.ndarray, corner: np.ndarray) -> Any:
    found = features.shapes(mask.astype("u1"), mask, transform=Affine.translation(*corner))
    return shapely.MultiPolygon([shapely.geometry.shape(outline) for outline, _ in found])
