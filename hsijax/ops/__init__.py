"""Array kernels. Each is pure, and works under ``jit``, ``vmap``, ``grad`` and ``jvp``.

Images are ``(rows, cols, channels)``. Pixels that are not ``valid``, and points that are not
``present``, have no effect.
"""

from hsijax.ops.convolution import convolve
from hsijax.ops.distances import nearest, squared_distances
from hsijax.ops.patches import cut_patches
from hsijax.ops.platforms import accelerator_path
from hsijax.ops.projections import Projection, mnf, neighbours_are_alike, pca
from hsijax.ops.solvers.clustering import Mixture, gaussian_mixture, k_means
from hsijax.ops.solvers.propagation import neighbour_graph, spread
from hsijax.ops.solvers.ridge import solve_leaving_out
from hsijax.ops.spatial.crf import mean_field
from hsijax.ops.spatial.edges import domain_transform, neighbour_steps, random_walk
from hsijax.ops.spatial.gaussian import form_for, gaussian_filter, gaussian_mean
from hsijax.ops.spatial.local_crf import feature_kernel, local_mean_field
from hsijax.ops.spatial.superpixels import Superpixels, superpixels

__all__ = [
    "Mixture", "Projection", "Superpixels", "accelerator_path", "convolve", "cut_patches",
    "domain_transform", "feature_kernel", "form_for", "gaussian_filter", "gaussian_mean",
    "gaussian_mixture", "k_means", "local_mean_field", "mean_field", "mnf", "nearest",
    "neighbour_graph", "neighbour_steps", "neighbours_are_alike", "pca", "random_walk",
    "solve_leaving_out", "spread", "squared_distances", "superpixels",
]  # fmt: skip
