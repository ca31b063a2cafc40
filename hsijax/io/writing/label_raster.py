"""Labels as a GeoTIFF on their scene's grid, quickly enough to follow each stroke."""

from pathlib import Path

import numpy as np
from rasterio.io import MemoryFile

from hsijax.io.writing import geotiff
from hsijax.metrics.tasks import Task
from hsijax.places import write_whole
from hsijax.scene import Labels, Scene, Window, by_block


def write_labels(path: Path, labels: Labels, scene: Scene) -> None:
    """Each class has a name and a colour. Blocks without a label take neither space nor time."""
    unlabelled = Task().nodata(np.sort([*labels.names] or [1]))
    dtype, nodata = unlabelled.dtype, int(unlabelled)
    with MemoryFile() as file:
        with geotiff.create(file.name, scene, 1, dtype, nodata, sparse_ok=True) as dataset:
            geotiff.describe_classes(dataset, labels.names, labels.colours)
            if labels.suggested:
                dataset.update_tags(1, SUGGESTED="yes")
            for own in by_block(labels.rows, labels.cols, geotiff.BLOCK):
                box = Window.around(labels.rows[own], labels.cols[own])
                values = labels.take(own).within(box).to_array(nodata)
                geotiff.write_window(dataset, box, values.astype(dtype))
        write_whole(path, file.read())
    if labels.names:
        geotiff.write_legend(path, labels.names, labels.colours)
