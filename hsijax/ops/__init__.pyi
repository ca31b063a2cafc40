from .convolution import convolve as convolve
from .distances import nearest as nearest, squared_distances as squared_distances
from .patches import cut_patches as cut_patches
from .platforms import accelerator_path as accelerator_path
from .projections import (
    Projection as Projection,
    mnf as mnf,
    neighbours_are_alike as neighbours_are_alike,
    pca as pca,
)
from .solvers.clustering import (
    Mixture as Mixture,
    gaussian_mixture as gaussian_mixture,
    k_means as k_means,
)
from .solvers.propagation import neighbour_graph as neighbour_graph, spread as spread
from .solvers.ridge import solve_leaving_out as solve_leaving_out
from .spatial.crf import mean_field as mean_field
from .spatial.edges import (
    domain_transform as domain_transform,
    neighbour_steps as neighbour_steps,
    random_walk as random_walk,
)
from .spatial.gaussian import (
    form_for as form_for,
    gaussian_filter as gaussian_filter,
    gaussian_mean as gaussian_mean,
)
from .spatial.local_crf import (
    feature_kernel as feature_kernel,
    local_mean_field as local_mean_field,
)
from .spatial.superpixels import Superpixels as Superpixels, superpixels as superpixels
