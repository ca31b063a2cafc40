"""Labels as a GeoTIFF on their scene's grid, quickly enough to follow each stroke."""

from pathlib import Path

import numpy as np
from rasterio.io import MemoryFile

from hsijax.io.rasters.gdal import open_dataset
from hsijax.io.writers import geotiff
from hsijax.metrics.tasks import Task
from hsijax.places import write_whole
from hsijax.scene import Labels, Scene, Window, by_block


def write_labels(path: Path, labels: Labels, scene: Scene) -> None:
    """Each class has a name and a colour. Blocks without a label take neither space nor time."""
    ids, side = [*labels.names] or [1], geotiff.BLOCK
    nodata = Task().nodata(np.sort(ids))
    options = {"driver": "GTiff", "count": 1, "dtype": nodata.dtype, "nodata": nodata}
    options |= {"tiled": True, "blockxsize": side, "blockysize": side, "compress": "deflate"}
    with MemoryFile() as file:
        place = geotiff.place_of(scene)
        with open_dataset(file.name, "w", sparse_ok=True, **options, **place) as dataset:
            geotiff.describe_classes(dataset, labels.names, labels.colours)
            geotiff.record_sensor(dataset, scene)
            if labels.suggested:
                dataset.update_tags(1, SUGGESTED="yes")
            for own in by_block(labels.rows, labels.cols, side):
                box = Window.around(labels.rows[own], labels.cols[own])
                values = labels.take(own).within(box).to_array(int(nodata))
                geotiff.write_window(dataset, box, values.astype(nodata.dtype))
        write_whole(path, file.read())
    if labels.names:
        geotiff.write_legend(path, labels.names, labels.colours)
