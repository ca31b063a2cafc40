"""Shapes that were drawn on a picture of the cube: LabelMe's and COCO's JSON."""

import base64
import io
from functools import partial
from pathlib import Path, PureWindowsPath

import numpy as np
import shapely
from rasterio import Affine, features
from shapely import Geometry, affinity

from hsijax.errors import ElsewhereError, InputError, listing
from hsijax.io.files.markup import AnyJson
from hsijax.io.files.names import named_after
from hsijax.io.labels.formats.layer import PIXELS, Layer, Places, as_objects, from_cells
from hsijax.io.labels.options import LabelOptions

_MAX_MASK = 2**28  # pixels
_POLYGONS = ("polygon", "rectangle", "oriented_rectangle", "rotation", "quadrilateral")


def from_annotation(path: Path, content: AnyJson, options: LabelOptions, cube: str) -> Layer:
    """``cube`` is the scene's name, by which its picture is found among several."""
    try:
        if "shapes" in content:
            _picture(path, [{"file_name": content.get("imagePath")}], options, cube)
            format, size = "LabelMe", (content.get("imageHeight"), content.get("imageWidth"))
            drawn = [(_labelme_shape(shape), shape["label"]) for shape in content["shapes"]]
        else:
            picture = _picture(path, content.get("images") or [{}], options, cube)
            format, size = "COCO", (picture.get("height"), picture.get("width"))
            drawn = _coco(content, picture)
        image = (int(size[0]), int(size[1])) if all(size) else None
    except InputError:
        raise
    except (
        LookupError, TypeError, ValueError, AttributeError, OverflowError, OSError,
        shapely.errors.ShapelyError,
    ) as error:  # fmt: skip
        raise InputError(
            f"{path} cannot be read as GeoJSON, or as LabelMe's or COCO's JSON "
            f"({type(error).__name__}: {str(error)[:80]}). Export the labels as polygons in one "
            "of those, or as a mask."
        ) from None
    places = Places(as_objects([shape for shape, _ in drawn]), PIXELS)
    classes = partial(from_cells, str(path), [name for _, name in drawn])
    return Layer(format, [places], [], classes, image=image, drawn=True)


def _labelme_shape(shape: AnyJson) -> Geometry:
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
    if kind in ("point", "points") or len(points) < 2:
        return shapely.multipoints(points)
    if kind in ("line", "linestrip"):
        return shapely.LineString(points)
    if kind not in _POLYGONS:
        raise ValueError(f"a shape is of the unknown type '{kind}'")
    return _polygon(points)


def _picture(path: Path, pictures: AnyJson, options: LabelOptions, cube: str) -> AnyJson:
    """A file's only picture is the cube's by any name, unless the file serves several cubes."""
    if len(pictures) == 1 and not (options.outside and pictures[0].get("file_name")):
        return dict(pictures[0])
    files = [str(picture.get("file_name", picture.get("id"))) for picture in pictures]
    found = [file for file in files if options.layer and PureWindowsPath(file).match(options.layer)]
    found = found or named_after(Path(options.layer or cube), files)
    if len(found) != 1:
        raise (InputError if found else ElsewhereError)(
            f"In {path}, {'several pictures are' if found else 'no picture is'} named after "
            f"{options.layer or cube or 'a cube'}. Name the cube's picture with `layer`: "
            f"{listing(found or (PureWindowsPath(file).name for file in files))}."
        )
    return dict(pictures[files.index(found[0])])


def _coco(content: AnyJson, picture: AnyJson) -> list[tuple[Geometry, str]]:
    names = {kind["id"]: kind.get("name", kind["id"]) for kind in content["categories"]}
    wanted = str(picture.get("id"))
    own = (a for a in content["annotations"] if wanted in ("None", str(a.get("image_id"))))
    return [(_coco_shape(note), names[note["category_id"]]) for note in own]


def _coco_shape(annotation: AnyJson) -> Geometry:
    outline, box = annotation.get("segmentation"), annotation.get("bbox")
    if isinstance(outline, dict):
        rows, cols = map(int, outline["size"])
        runs = outline["counts"]
        runs = _run_lengths(runs) if isinstance(runs, str) else list(map(int, runs))
        if rows * cols > _MAX_MASK or sum(runs) != rows * cols:
            raise ValueError("a mask's runs do not fill its picture")
        mask = np.repeat(np.arange(len(runs)) % 2 == 1, runs).reshape(cols, rows).T
        return _outline(mask, np.zeros(2))
    rings = outline if outline and isinstance(outline[0], list) else [outline]
    if rings := [ring for ring in rings if ring]:
        shape = shapely.GeometryCollection([_polygon(np.reshape(r, (-1, 2))) for r in rings])
    elif not box:
        return None
    elif len(box) != 4 or annotation.get("bbox_mode", 1) != 1:  # programs differ on such boxes
        raise ValueError("a box is not left, top, width and height")
    else:
        left, top, width, height = map(float, box)
        shape = shapely.box(left, top, left + width, top + height)
    # CVAT keeps a box unturned, beside its angle. Any other outline is as it was drawn.
    stated = annotation.get("attributes")
    angle = stated.get("rotation") if isinstance(stated, dict) else None
    if angle and (not rings or _is_box(shape, box)):
        return affinity.rotate(shape, float(angle))  # clockwise, as y runs down
    return shape


def _is_box(shape: Geometry, box: list[float] | None) -> bool:
    sides = np.subtract(shape.bounds[2:], shape.bounds[:2])
    return bool(box and np.allclose([*sides, shape.area], [*box[2:4], sides.prod()], atol=0.1))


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


def _polygon(points: np.ndarray) -> Geometry:
    return shapely.Polygon(points) if len(points) > 2 else shapely.multipoints(points)


def _outline(mask: np.ndarray, corner: np.ndarray) -> Geometry:
    found = features.shapes(mask.astype("u1"), mask, transform=Affine.translation(*corner))
    return shapely.MultiPolygon([shapely.geometry.shape(outline) for outline, _ in found])
