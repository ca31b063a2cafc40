"""A fitted pipeline: all that is needed to map a scene, and the record of how it was fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from hsijax.bands.survey import Bands
from hsijax.metrics.tasks import Task, task_for
from hsijax.pipeline.novelty import ReferencePixels
from hsijax.pipeline.radiometry import Radiometry
from hsijax.pipeline.views import FittedViews
from hsijax.recipes.recipe import Recipe, Views
from hsijax.scene import Labels, Window
from hsijax.stage import Classifier, Halo, Smoother, State, table_of


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    recipe: Recipe
    seed: int
    bands: Bands
    views: Views
    fitted_views: FittedViews
    classifier: Classifier
    classifier_state: State
    smoother: Smoother
    smoother_state: State
    temperature: float
    #: The pixels that were trained on, with the classes' names and colours.
    labels: Labels
    #: Spectra of the pixels at ``witnesses``, by which a fitted scene is recognised.
    witness_spectra: np.ndarray
    #: Plain values: ``choices``, ``estimate``, ``seconds`` and more.
    record: dict[str, Any] = field(default_factory=dict)
    #: Where a list of scenes was fitted, each one's part of the grid of ``labels``.
    extents: tuple[Window, ...] = ()
    #: The light of the fitted scenes, to which another is aligned. Older models lack it.
    radiometry: Radiometry | None = None
    #: The reference pixels of novelty. Older models lack them, as do those of mixed pixels.
    exemplars: ReferencePixels | None = None

    @property
    def classes(self) -> np.ndarray:
        """The user's class ids, ascending: the order of the probabilities."""
        return self.labels.classes

    @property
    def estimate(self) -> dict[str, Any] | None:
        """How right the map is, judged without test labels: ``aa``, ``intervals`` and more.

        It is ``None`` if it was not asked for, or is ``withheld``.
        """
        return self.record.get("estimate")

    @property
    def withheld(self) -> str | None:
        """Why the labels give no estimate yet, and what to label next."""
        return self.record.get("withheld")

    @property
    def library(self) -> dict[str, Any] | None:
        """Of a model that was fitted to a spectral library: its ``name``, and what it ``lacks``."""
        return self.record.get("library")

    @property
    def task(self) -> Task:
        return task_for(self.classifier.present_from)

    @property
    def classifier_halo(self) -> Halo:
        views = self.fitted_views.halo(view for _, view in self.views)
        return views.then(self.classifier.halo(self.classifier_state))

    @property
    def smoother_halo(self) -> Halo:
        return self.smoother.halo(self.smoother_state)

    def stages(self) -> dict[str, Any]:
        """The stages as chosen, in a recipe's form."""
        return {
            "views": {name: [table_of(stage) for stage in view] for name, view in self.views},
            "classifier": table_of(self.classifier),
            "smoother": table_of(self.smoother),
        }

    def __repr__(self) -> str:
        return f"Model({self.recipe.name!r}, {len(self.classes)} classes)"


def witnesses(labels: Labels, extents: Sequence[Window] = (), most: int = 32) -> Labels:
    """Up to ``most`` of the labels, or 8 of each of several scenes."""
    most, ends = (8, labels.starts(extents)) if extents[1:] else (most, [0, len(labels)])
    parts = (np.arange(a, b, -(-(b - a) // most)) for a, b in pairwise(ends) if b > a)
    return labels.take(np.concatenate(list(parts)))
