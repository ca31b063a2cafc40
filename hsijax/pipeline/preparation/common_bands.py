"""The bands and the correction that several cubes of one fit have in common."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from hsijax.bands.fill import Sampled
from hsijax.bands.sample import is_small, pixel_budget
from hsijax.bands.survey import Bands, complete, differing, survey, warn_of
from hsijax.bands.units import check_correction, is_far
from hsijax.scene import Labels, Scene
from hsijax.splits import thin


def bands_of_first(
    sampled: Sampled, labelled: Sequence[Labels | None], bad: Sequence[int]
) -> Bands:
    """Without the ``bad`` ones. A band in which labelled pixels differ is not constant."""
    scene = replace(sampled.scene, bad_bands=(*sampled.scene.bad_bands, *bad))
    found, varying = survey(scene, sampled.sample), list[int]()
    for labels in filter(None, labelled) if found.constants and not is_small(scene) else ():
        some = labels.take(thin(labels.ids, pixel_budget(scene)))
        odd = differing(found.constants, scene.read_pixels(some.rows, some.cols))
        varying += compress(found.constants, odd.sum(axis=0))
    found = survey(scene, sampled.sample, varying) if varying else found
    warn_of(found, scene)
    return found.bands


def check_joinable(bands: Bands, scene: Scene, sample: np.ndarray) -> None:
    """Refuses another correction. Without a white scan, values do not show whether one was made."""
    if bands.correction != scene.correction:
        pixels, white = sample[complete(sample)], "white" in f"{bands.correction}{scene.correction}"
        check_correction(bands, scene, pixels, alike=white and not is_far(bands, pixels))
