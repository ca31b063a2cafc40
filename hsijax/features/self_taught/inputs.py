"""What pretrained networks read: a scene's MNF components, its bands, or those of another sensor.

Each is an affine map, fitted on each scene alone, to channels of zero mean and unit variance.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from hsijax.errors import InputError, warn
from hsijax.ops import Projection, mnf, moments, neighbours_are_alike
from hsijax.ops.chunks import map_pixels
from hsijax.ops.spectral_response import LEAST_COVER, response_matrix
from hsijax.scene.wavelengths import known_widths
from hsijax.settings import Table
from hsijax.shapes import Image
from hsijax.stage import Source, State, Tile

LIMIT = 10.0  # in standard deviations: a few glints must not outweigh the rest of a corpus


def resampling(source: Source, sensor: Table, whose: str) -> Float[np.ndarray, "bands channels"]:
    """From the source's bands to the sensor's. Those that it does not cover are left at zero."""
    widths = known_widths(source.wavelengths, source.widths)
    if source.wavelengths is None or widths is None:
        raise InputError(
            f"Resampling {source.name} to the bands of {whose} needs its wavelengths. Give them "
            "with `wavelengths`, and put no stage that mixes bands before this one. Weights on "
            "MNF components need none."
        )
    centres = np.array(sensor["wavelengths"])
    matrix, covered = response_matrix(
        source.wavelengths, widths, centres, np.array(sensor["widths"])
    )
    if missed := int((covered < LEAST_COVER).sum()):
        problem = (
            f"{source.name} does not cover {missed} of the {len(centres)} bands of {whose} "
            f"({centres.min():.0f} to {centres.max():.0f} nm)."
        )
        if missed == len(centres):
            raise InputError(f"{problem} Check its wavelengths, or use MNF components.")
        warn(f"{problem} They are set to their mean.")
    return (matrix.T * (covered >= LEAST_COVER)).astype(np.float32)


def own_bands(
    source: Source, channels: int
) -> tuple[Float[np.ndarray, "bands channels"], Float[np.ndarray, " channels"]]:
    """A matrix that puts the bands in order of wavelength, and the wavelengths that it gives.

    If there are too many, the nearest are averaged, so that no channel spans a gap in the spectrum.
    If there are too few, zeros follow them.
    """
    from scipy.cluster.hierarchy import cut_tree, ward

    if source.wavelengths is None:
        raise InputError(
            f"The weights read wavelengths, and {source.name} has none. Give them with "
            "`wavelengths`, and put no stage that mixes bands before this one."
        )
    centres = np.asarray(source.wavelengths, float)
    if centres.max() < 100:
        raise InputError(
            f"The wavelengths of {source.name} end at {centres.max():g}. Give nanometres."
        )
    groups = np.arange(len(centres))
    if len(centres) > channels:
        groups = cut_tree(ward(centres[:, None]), n_clusters=channels)[:, 0]
    matrix = np.eye(groups.max() + 1)[groups] / np.bincount(groups)
    matrix = np.pad(
        matrix[:, np.argsort(centres @ matrix)], ((0, 0), (0, channels - groups.max() - 1))
    )
    return matrix.astype(np.float32), (centres @ matrix).astype(np.float32)


def fit_input(image: Image, tile: Tile, channels: int, matrix: Array | None = None) -> State:
    """With a matrix the input is bands, and without one it is MNF components."""
    if matrix is None:
        centre, axes = mnf(image, tile.valid, channels)
        axes = jnp.pad(axes, ((0, 0), (0, channels - axes.shape[1])))
        return {"centre": centre, "axes": axes, "alike": neighbours_are_alike(image, tile.valid)}
    _, deviation = moments.mean_and_deviation(moments.product(image, matrix), tile.valid)
    return {"centre": moments.mean(image, tile.valid), "axes": matrix / deviation}


def apply_input(state: State, image: Image, tile: Tile) -> Image:
    """Invalid pixels become zeros, which is the mean."""
    channels = map_pixels(Projection(state["centre"], state["axes"]).__call__, image)
    return jnp.where(tile.valid[..., None], jnp.clip(channels, -LIMIT, LIMIT), 0)
