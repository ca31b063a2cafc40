"""Whether a scene's values are in the units, and have the correction, of a model's."""

import numpy as np

from hsijax.bands.survey import Bands
from hsijax.errors import InputError
from hsijax.scene import Scene


def is_far(bands: Bands, pixels: np.ndarray) -> bool:
    """The median lies outside the fitted range in 25 % of bands, or is of another size."""
    if not len(pixels):
        return False
    low, middle, high = quantiles(pixels)
    slack = 0.25 * (bands.high - bands.low)
    outside = np.mean((middle < bands.low - slack) | (middle > bands.high + slack))
    size, fitted_size = (np.abs([a, b]).mean() for a, b in ((low, high), (bands.low, bands.high)))
    return bool(outside > 0.25 or not fitted_size / 4 <= size <= 4 * fitted_size)


def differ_in_size(fitted: list[np.ndarray], pixels: np.ndarray, factor: float) -> bool:
    """Whether the bright pixels are that much larger or smaller than all ``fitted`` spectra."""
    if not len(pixels):
        return False
    size, sizes = np.abs(quantiles(pixels)[2]).mean(), [np.abs(own).mean() for own in fitted]
    return not min(sizes) / factor <= size <= factor * max(sizes)


def quantiles(pixels: np.ndarray) -> np.ndarray:
    """The 1st, 50th and 99th percentile of each band."""
    return np.quantile(pixels[:: len(pixels) // 4096 + 1], [0.01, 0.5, 0.99], axis=0)


def check_correction(
    bands: Bands, scene: Scene, pixels: np.ndarray, *, alike: bool, otherwise: str = ""
) -> None:
    """Refuse a scene that was corrected by other reference scans than the model's.

    Another program may have corrected the one that hsijax did not. That is believed only if their
    values have the same size, and are ``alike`` by the caller's own measure. ``otherwise``
    tells the user how to vouch for it.
    """
    if bands.correction is None or bands.correction == scene.correction:
        return
    possible = not (
        (bands.correction and scene.correction) or differ_in_size([bands.high], pixels, 4)
    )
    if possible and alike:
        return
    fitted, given = (
        f"corrected with {done} scans" if done else "not corrected by hsijax"
        for done in (bands.correction, scene.correction)
    )
    options = " and ".join(f"`{shade}`" for shade in bands.correction.split(" and "))
    remedy = f"Give {options}." if bands.correction else "Give `dark='none'` and `white='none'`."
    raise InputError(
        f"The model was fitted on values that were {fitted}, but {scene.name} is {given}. {remedy}"
        + f" If another program made the same correction, {otherwise}."
        * bool(possible and otherwise)
    )
