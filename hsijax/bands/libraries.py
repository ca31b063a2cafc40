"""A spectral library in a cube's bands."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from hsijax.bands.fill import sample_without_fill
from hsijax.bands.survey import Bands, Survey, survey
from hsijax.errors import InputError, warn
from hsijax.ops.spectral_response import response_matrix
from hsijax.scene import Labels, Scene
from hsijax.scene.library import Library
from hsijax.scene.wavelengths import known_widths, widths_from_spacing

_COVER = 0.75  # of a cube's band, which the library's bands must span
_WIDER = 1.5  # times the library's, from which a cube's band is averaged and not interpolated


def bands_with_widths(scene: Scene) -> Survey:
    if (widths := known_widths(scene.wavelengths, scene.widths)) is None:
        raise InputError(
            f"{scene.name} has no wavelengths, so a spectral library cannot be matched with its "
            "bands. Give them with `wavelengths`."
        )
    return survey(replace(scene, widths=widths), sample_without_fill(scene).sample)


def resampled(
    library: Library, bands: Bands
) -> tuple[Labels, Float[np.ndarray, "spectra covered"], Bool[np.ndarray, " bands"]]:
    """The spectra that hold data, their values in the bands that all cover, and those bands."""
    centres, widths = bands.wavelengths, bands.widths
    assert centres is not None and widths is not None
    values, labels = library.spectra[library.labels.rows], library.labels
    if (empty := ~np.nan_to_num(values).any(axis=1)).any():
        warn(f"{empty.sum():,} spectra of {library.name} are empty, and are left out.")
        values, labels = values[~empty], labels.take(~empty)
    order = np.argsort(library.wavelengths, kind="stable")
    steps = widths_from_spacing(library.wavelengths[order])
    whole = (np.isfinite(values).all(axis=0) & values.any(axis=0) & (library.wavelengths > 0))[
        order
    ]
    if not whole.any():
        raise InputError(f"{library.name} has no band that all its spectra have. Check the file.")
    own, values = library.wavelengths[order][whole], values[:, order][:, whole].astype(float)
    spans = np.maximum(steps, library.widths[order])[whole]

    # A band spans only its step here: bands that overlap would cover twice what lies beside a gap.
    weights, cover = response_matrix(own, steps[whole], centres, widths)
    nearest = np.abs(own - centres[:, None]).argmin(axis=1)
    covered = (cover >= _COVER) | (np.abs(own[nearest] - centres) <= 0.25 * spans[nearest])
    between = np.array([np.interp(centres, own, spectrum) for spectrum in values])
    found = np.where(widths > _WIDER * spans[nearest], values @ weights.T, between)
    return labels, found[:, covered], covered
