"""The classifiers of single pixels, as a scikit-learn estimator."""

import dataclasses
from contextlib import suppress
from typing import Any, Self

import jax
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from hsijax.errors import DivergedError, InputError
from hsijax.metrics.tasks import task_for
from hsijax.pipeline.stage_calls import call
from hsijax.settings import check_keys, setting_fields
from hsijax.splits import thin
from hsijax.stage import Classifier, Examples, Pixels, Source, Tile, build, is_pixelwise


class PixelClassifier(ClassifierMixin, BaseEstimator):
    """Rows of ``X`` are pixels. Scaling and searching are left to scikit-learn.

    Args:
        classifier: A kind, or a stage such as ``hsijax.classifiers.SVM(C=10)``. Its settings are
            parameters too, as in ``classifier__C``. A multi-label one takes an indicator ``y``.
        random_state: Seeds the fit.
    """

    def __init__(
        self,
        classifier: str | Classifier = "kernel_ridge",
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.classifier, self.random_state = classifier, random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        stage = self._stage()
        if not is_pixelwise(stage) or stage.guides or stage.views:
            raise InputError(f"This {stage.kind} needs an image or named views. Use hsijax.fit.")
        multi_label = task_for(stage.present_from).multi_label
        x, labels = validate_data(self, X, y, dtype=np.float32, multi_output=multi_label)
        check_classification_targets(labels)
        if multi_label and labels.ndim != 2:
            raise InputError(f"{stage.kind} needs y as a column of 0 and 1 for each class.")
        classes, targets = np.unique(labels, return_inverse=True)
        self.classes_: np.ndarray = np.arange(labels.shape[1]) if multi_label else classes
        targets = labels if multi_label else targets
        if len(self.classes_) < 2:
            raise InputError("y has only one class, and a classifier needs two.")
        seed = check_random_state(self.random_state).randint(2**31)
        held = np.zeros(len(x), bool)
        if stage.costly and not stage.refitted:  # a tenth stops its training
            held = ~thin(targets if targets.ndim == 1 else held, len(x) - len(x) // 10, seed=seed)

        def pixels(index: np.ndarray) -> Pixels:
            return Pixels._make([index, 0 * index, np.int32(targets[index]), index, index >= 0])

        parts = (pixels(np.flatnonzero(which).astype(np.int32)) for which in (~held, held))
        examples = Examples(next(parts), next(parts), len(self.classes_))
        self.stage_, stage = stage, stage.bound(Source(examples=examples))
        self.state_ = jax.device_get(call(stage, "fit", jax.random.key(seed), _tile(x), examples))
        if any(np.isnan(leaf).any() for leaf in jax.tree.leaves(self.state_)):
            raise DivergedError(f"Fitting {stage.kind} diverged. Put a StandardScaler before it.")
        return self

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        x = validate_data(self, X, dtype=np.float32, reset=False)
        return np.array(call(self.stage_, "apply", self.state_, _tile(x)))[:, 0]

    def predict(self, X: ArrayLike) -> np.ndarray:
        probabilities, task = self.predict_proba(X), task_for(self.stage_.present_from)
        given = task.decide(probabilities, self.classes_)
        return given.present.astype(int) if task.multi_label else given

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        params = super().get_params(deep)
        # A parameter may hold anything until `fit`, and then there are no settings to list.
        with suppress(InputError):
            stage = self._stage()
            params |= {f"classifier__{k}": getattr(stage, k) for k in setting_fields(stage) if deep}
        return params

    def set_params(self, **params: Any) -> Self:
        super().set_params(**{key: value for key, value in params.items() if "__" not in key})
        if nested := {k.removeprefix("classifier__"): v for k, v in params.items() if "__" in k}:
            stage = self._stage()
            check_keys(type(stage), nested, stage.kind)
            self.classifier = dataclasses.replace(stage, **nested)
        return self

    def _stage(self) -> Classifier:
        given = self.classifier
        return given if isinstance(given, Classifier) else build(Classifier, {"kind": str(given)})


def _tile(x: np.ndarray) -> Tile:
    return Tile.of(np.ones((len(x), 1), bool), {"pixels": x[:, None]})
