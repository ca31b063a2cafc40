"""Labels from a raster of class ids."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hsijax.errors import InputError
from hsijax.scene import Labels, Scene


def from_raster(raster: Scene, unlabelled: Iterable[float] | None) -> Labels:
    if raster.bands != 1:
        raise InputError(
            f"{raster.name} has {raster.bands} bands, but labels are one band of class ids. "
            "Check that the cube and the labels are not swapped."
        )
    skipped = None if unlabelled is None else list(unlabelled)
    raster, parts = replace(raster, scale=None, offset=None), []
    for window in raster.window.blocks(max(2**22 // raster.cols, 1), raster.cols):
        values = raster.read(window, dtype=np.float64)
        part = Labels.from_array(values, unlabelled=skipped, name=raster.name)
        parts.append(np.stack([part.rows + window.row, part.cols, part.ids]))
    rows, cols, ids = np.concatenate(parts, axis=1)
    present = set(np.unique(ids).tolist())
    return Labels(
        raster.shape,
        rows,
        cols,
        ids,
        raster.name,
        names={k: name for k, name in raster.class_names.items() if k in present and name},
        colours={k: colour for k, colour in raster.class_colours.items() if k in present},
        notes=raster.notes,
    )
