"""Spectra of known classes, which belong to no scene."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from hsijax.errors import InputError, listing
from hsijax.scene.classes import name_key, tidy
from hsijax.scene.cubes import Scene
from hsijax.scene.labels import Labels
from hsijax.scene.wavelengths import with_wavelengths

_LOWEST, _FILLS = -999, (-99, 999, 9999, 32767, 65535, 99999)  # customary marks of a missing value


@dataclass(frozen=True, eq=False)
class Library:
    """A spectral library. ``fit`` takes it in place of labels."""

    #: In any units, with NaN where a value is missing.
    spectra: Float[np.ndarray, "spectra bands"] = field(repr=False)
    wavelengths: Float[np.ndarray, " bands"] = field(repr=False)  #: in nanometres
    widths: Float[np.ndarray, " bands"] = field(repr=False)
    labels: Labels  #: the classes of the spectra, as an image of one column

    @property
    def name(self) -> str:
        return self.labels.name

    @classmethod
    def of(
        cls, spectra: ArrayLike, wavelengths: ArrayLike, classes: Sequence[str | int] | np.ndarray
    ) -> Self:
        """From ``(spectra, bands)``, and the id or the name of each spectrum's class."""
        name, values, ids = "the library", np.asarray(spectra, np.float32), np.asarray(classes)
        if values.ndim != 2 or ids.shape != values.shape[:1]:
            raise InputError(
                f"The spectra have shape {values.shape}, and their classes {ids.shape}. Give "
                "(spectra, bands), and one class for each spectrum."
            )
        names = {}
        if ids.dtype.kind not in "iuf":
            _, first, index = np.unique([*map(name_key, ids)], True, True)
            names, ids = dict(enumerate(map(tidy, ids[first]), start=1)), index + 1
        details = {"names": names, "made_up": frozenset(names)}
        labels = Labels.from_array(ids[:, None], unlabelled=(), name=name, **details)
        image = with_wavelengths(Scene.from_array(values[:, None], name=name), wavelengths)
        return cls.of_image(image, labels)

    @classmethod
    def of_image(cls, image: Scene, labels: Labels) -> Self:
        """From an image of one column, which has a row for each spectrum."""
        if image.wavelengths is None or image.widths is None:
            raise InputError(
                f"{image.name} is a spectral library without wavelengths, so its bands cannot be "
                "matched with a cube's. Give it one wavelength for each band: as the line "
                "'wavelength = {...}' of an ENVI header, or as a table's first row or column."
            )
        spectra = image.read()[:, 0]
        spectra[:, list(image.bad_bands)] = np.nan
        others = np.abs(spectra[~np.isin(spectra, _FILLS) & (spectra > _LOWEST)])
        far = np.abs(spectra) > 3 * np.quantile(others, 0.99) if others.size else False
        if (fill := (spectra <= _LOWEST) | (np.isin(spectra, _FILLS) & far)).any():
            values = listing(f"{value:g}" for value in np.unique(spectra[fill]))
            labels, spectra[fill] = labels.noting(f"Took {values} to mark missing values."), np.nan
        return cls(spectra, image.wavelengths, image.widths, labels.noting(*image.notes))
