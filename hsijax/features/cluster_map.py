"""A clustering that the user made, as a view."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from hsijax.errors import InputError
from hsijax.features.file_backed import FileBacked
from hsijax.inputs import read_labels
from hsijax.shapes import Image
from hsijax.stage import Source, State, Tile, register


@register("cluster_map")
class ClusterMap(FileBacked):
    """One channel: the clusters of a file, from 1. It is 0 elsewhere, and on any other scene."""

    path: str = ""  #: the file of clusters, in any format that labels may have
    #: The ids that mark no cluster, beside the file's nodata. Most tools number clusters from 0.
    unlabelled: tuple[int, ...] = (-1,)
    class_field: str = ""  #: the attribute or column that holds the cluster
    layer: str = ""  #: the layer, where a vector file holds several
    variable: str = ""  #: the array, where a file holds several

    def bound(self, source: Source) -> Self:
        if not self.path:
            raise InputError("cluster_map needs the path of a raster or polygons of clusters.")
        if source.several:
            raise InputError(
                f"cluster_map puts {self.path} on one scene, and this fit has several. Fit on one, "
                "or let the classifier find its own clusters."
            )
        which = {k: getattr(self, k) or None for k in ("class_field", "layer", "variable")}
        clusters = read_labels(self.path, source.scene, unlabelled=self.unlabelled, **which)
        grid = np.zeros(clusters.shape, np.min_scalar_type(len(clusters.classes)))
        grid[clusters.rows, clusters.cols] = np.searchsorted(clusters.classes, clusters.ids) + 1
        return self.holding(grid)

    def fit(self, key: Array, image: Image, tile: Tile) -> State:
        return {"clusters": self.loaded}

    def apply(self, state: State, image: Image, tile: Tile) -> Image:
        rows, cols = (tile.origin[k] + jnp.arange(image.shape[k]) for k in (0, 1))
        found = jnp.asarray(state["clusters"])[rows[:, None], cols]
        return jnp.where(tile.fitted, found, 0).astype(jnp.float32)[..., None]
