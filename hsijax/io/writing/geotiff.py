"""Write GeoTIFFs for GIS: tiled, compressed, with overviews, and BigTIFF when needed."""

import errno
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.enums import Resampling
from rasterio.errors import RasterioError
from rasterio.io import DatasetWriter

from hsijax.io.rasters.gdal import CACHE_BYTES, open_dataset
from hsijax.places import write_whole
from hsijax.scene import Colour, Labels, Scene, Window

BLOCK = 256
GEOLOCATION = "geolocation.tif"
_LAYOUT = {"tiled": True, "blockxsize": BLOCK, "blockysize": BLOCK, "compress": "deflate"}


@contextmanager
def writing(path: Path, **settings: object) -> Iterator[None]:
    """With GDAL's cache limited, and its failures as a full disk's."""
    try:
        with rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES, **settings):
            yield
    except (RasterioError, CPLE_BaseError) as error:
        raise incomplete(path) from error


def create(
    path: Path | str, scene: Scene, count: int, dtype: np.dtype, nodata: float, **options: object
) -> DatasetWriter:
    """An empty GeoTIFF with the scene's size and place."""
    place = scene.georeference
    if count > 1:
        options["photometric"] = "minisblack"  # or three bytes are colours
    dataset = open_dataset(
        path,
        "w",
        driver="GTiff",
        height=scene.rows,
        width=scene.cols,
        count=count,
        dtype=dtype,
        nodata=nodata,
        crs=place.crs or (rasterio.CRS() if place.gcps else None),  # control points need one
        transform=place.transform,
        gcps=list(place.gcps) or None,
        rpcs=place.rpcs,
        **_LAYOUT | options,
    )
    if scene.sensor:  # shows that the raster lies as the cube does, unlike the camera's pictures
        dataset.update_tags(sensor_type=scene.sensor)
    return dataset


@contextmanager
def geotiff(
    path: Path, scene: Scene, bands: Sequence[str], dtype: np.dtype, nodata: float
) -> Iterator[DatasetWriter]:
    """A dataset on the scene's grid, open for writing. Overviews are built at the end.

    On a swath it is tied to the longitudes and latitudes in ``GEOLOCATION``, beside it.
    """
    options = {"interleave": "band", "bigtiff": "if_safer", "zlevel": 1 if dtype.kind == "f" else 6}
    if (side := max(scene.shape)) < BLOCK:  # or most of the time would go to empty pixels
        options |= dict.fromkeys(("blockxsize", "blockysize"), side + -side % 16)
    # With many bands of floats, the overview at half the size would take a fifth of the time.
    first = 2 if dtype.kind == "f" and bands[1:] else 1
    factors = [2**k for k in range(first, 20) if side > BLOCK * 2 ** (k - 1)]
    with writing(path, GDAL_NUM_THREADS="ALL_CPUS", ZLEVEL_OVERVIEW=1):
        with create(path, scene, len(bands), dtype, nodata, **options) as dataset:
            dataset.descriptions = list(bands)
            if scene.georeference.swath is not None:
                dataset.update_tags(ns="GEOLOCATION", **_geolocation())
            yield dataset
            dataset.build_overviews(factors, Resampling.nearest)
        _require_whole(path)


def _geolocation() -> dict[str, object]:
    tags: dict[str, object] = {
        "SRS": rasterio.CRS.from_epsg(4326).to_wkt(),
        "GEOREFERENCING_CONVENTION": "PIXEL_CENTER",
    }
    for axis, band, line in (("X", 1, "PIXEL"), ("Y", 2, "LINE")):
        tags |= {f"{axis}_DATASET": GEOLOCATION, f"{axis}_DATASET_RELATIVE_TO_SOURCE": "YES"}
        tags |= {f"{axis}_BAND": band, f"{line}_OFFSET": 0, f"{line}_STEP": 1}
    return tags


def write_window(dataset: DatasetWriter, window: Window, values: np.ndarray) -> None:
    """Write ``(rows, cols)`` or ``(rows, cols, bands)``."""
    part = rasterio.windows.Window(window.col, window.row, window.cols, window.rows)
    dataset.write(np.moveaxis(np.atleast_3d(values), -1, 0), window=part)


def describe_classes(
    dataset: DatasetWriter, names: Mapping[int, str], colours: Mapping[int, Colour]
) -> None:
    """Names as band tags, and a palette where the type allows one."""
    dataset.update_tags(1, **{f"CLASS_{class_id}": name for class_id, name in names.items()})
    if dataset.dtypes[0] in ("uint8", "uint16"):
        dataset.write_colormap(
            1, {int(dataset.nodata): (0, 0, 0, 0)} | {k: (*c, 255) for k, c in colours.items()}
        )


def record_own_ids(dataset: DatasetWriter, labels: Labels) -> None:
    """The ids that the labels' own file gave. A reader takes any other named id for made up."""
    own = sorted({*labels.classes.tolist()} - labels.made_up)
    dataset.update_tags(1, OWN_IDS=" ".join(map(str, own)))


def write_legend(path: Path, names: Mapping[int, str], colours: Mapping[int, Colour]) -> None:
    """The ``.aux.xml`` beside a map, where QGIS and ArcGIS look for class names."""

    def add(parent: Element, tag: str, text: object = None, **keys: str) -> Element:
        child = SubElement(parent, tag, keys)
        child.text = None if text is None else "".join(c for c in str(text) if c >= " ")
        return child

    root = Element("PAMDataset")
    band = add(root, "PAMRasterBand", band="1")
    if max(names) < 2**16:
        categories = add(band, "CategoryNames")
        for class_id in range(max(names) + 1):
            add(categories, "Category", names.get(class_id, ""))
    table = add(band, "GDALRasterAttributeTable", tableType="thematic")
    # GDAL's codes: types 0 integer and 2 text; usages 5 value, 2 name, 6 to 8 colour.
    columns = [("Value", 0, 5), ("Class", 2, 2), ("Red", 0, 6), ("Green", 0, 7), ("Blue", 0, 8)]
    for index, column in enumerate(columns):
        definition = add(table, "FieldDefn", index=str(index))
        for tag, text in zip(("Name", "Type", "Usage"), column, strict=True):
            add(definition, tag, text)
    for index, (class_id, name) in enumerate(names.items()):
        row = add(table, "Row", index=str(index))
        for value in (class_id, name, *colours[class_id]):
            add(row, "F", value)
    write_whole(Path(f"{path}.aux.xml"), tostring(root, encoding="unicode"))


def incomplete(path: Path) -> OSError:
    return OSError(errno.EIO, f"{path.name} could not be written in full")


def _require_whole(path: Path) -> None:
    """GDAL only logs a write that fails while it closes a file, so check where each block ends."""
    size = path.stat().st_size
    with open_dataset(path, GEOREF_SOURCES="NONE") as dataset:
        for band in dataset.indexes:
            for level, factor in [(None, 1), *enumerate(dataset.overviews(band))]:
                down, across = (-(-side // (BLOCK * factor)) for side in dataset.shape)
                for row, col in np.ndindex(down, across):
                    items = (f"BLOCK_{key}_{col}_{row}" for key in ("OFFSET", "SIZE"))
                    tags = (dataset.get_tag_item(item, "TIFF", band, level) for item in items)
                    start, length = (int(tag or 0) for tag in tags)
                    if not length or start + length > size:
                        raise incomplete(path)
