"""All that differs between one class a pixel and several: targets, decision, score and map."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np

from hsijax.manifests import Json
from hsijax.metrics import multi_label, single_label
from hsijax.metrics.calibration import least_brier
from hsijax.metrics.multi_label import Votes
from hsijax.scene import Labels, suited
from hsijax.scene.label_checks import check_counts, check_presence

if TYPE_CHECKING:
    from jax import Array

#: A class id for each pixel, or its votes for every class.
Answers = Any
Ids = np.ndarray  # of the classes, ascending
Weights = np.ndarray | None  # of the pixels
Values = TypeVar("Values", np.ndarray, "Array")


@dataclass(frozen=True)
class Task:
    """One class a pixel. ``MultiLabelTask`` overrides what is otherwise with several."""

    #: Tells the readers and writers of files that labels and maps have a band for each class.
    multi_label: ClassVar[bool] = False
    #: Probabilities sum to 1, and so can be smoothed and scaled by a temperature.
    calibrated: ClassVar[bool] = True

    def suited(self, labels: Labels, recipe: str) -> Labels:
        return suited(labels, self.multi_label, recipe)

    def check(self, labels: Labels, scene: str) -> None:
        """Refuse labels that cannot be learned from, and warn of those that will disappoint."""
        check_counts(labels, scene)

    def targets(self, labels: Labels, classes: Ids) -> np.ndarray:
        return np.searchsorted(classes, labels.ids)

    @staticmethod
    def scores(probabilities: Values) -> Values:
        """The form in which a search keeps thousands of them: half-precision logits up to 0."""
        xp = probabilities.__array_namespace__()
        logits = xp.log(xp.maximum(probabilities, 1e-30))
        return (logits - logits.max(axis=-1, keepdims=True)).astype(np.float16)

    def errors(self, scores: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return scores.argmax(axis=1) != targets

    def brier(self, scores: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> float:
        return least_brier(scores, targets)

    def decide(self, scores: np.ndarray, classes: Ids) -> Answers:
        return classes[scores.argmax(axis=-1)]

    def answers_of(self, labels: Labels) -> Answers:
        return labels.ids

    def joined(self, parts: list[Answers]) -> Answers:
        return np.concatenate(parts)

    def summary(
        self,
        truth: Labels,
        given: Answers,
        classes: Ids,
        weights: Weights = None,
        groups: np.ndarray | None = None,
    ) -> Json:
        """Every score, over ``classes`` and those of ``truth``. With ``groups``, also intervals."""
        listed = np.union1d(classes, truth.classes)
        return single_label.summarize(
            truth.ids, given, listed, groups=groups, weights=weights, bootstrap=groups is not None
        )

    def figures(self, truth: Labels, given: Answers, classes: Ids, weights: Weights = None) -> Json:
        """The single figures of ``summary``, and each class's recall and IoU."""
        listed = np.union1d(classes, truth.classes)
        return single_label.score(truth.ids, given, listed, weights).figures

    def nodata(self, classes: Ids) -> np.integer:
        """The map's value at invalid pixels, in the map's type: 0, or the top if 0 is a class."""
        largest = int(classes[-1]) + (classes[0] == 0)
        kind = np.uint8 if largest < 2**8 else np.uint16 if largest < 2**16 else np.int32
        return kind(0 if classes[0] > 0 else np.iinfo(kind).max)

    def map(self, probabilities: np.ndarray, classes: Ids) -> np.ndarray:
        ids = self.decide(probabilities, classes)
        return np.where(np.isnan(probabilities[..., 0]), self.nodata(classes), ids)

    def confidence(self, probabilities: np.ndarray) -> np.ndarray:
        return probabilities.max(axis=-1)


@dataclass(frozen=True)
class MultiLabelTask(Task):
    """Each class has a probability of its own, and is present from ``threshold``."""

    multi_label: ClassVar[bool] = True
    calibrated: ClassVar[bool] = False

    threshold: float = 0.5

    def check(self, labels: Labels, scene: str) -> None:
        check_presence(labels, scene)

    def targets(self, labels: Labels, classes: Ids) -> np.ndarray:
        return labels.holds(classes)

    @staticmethod
    def scores(probabilities: Values) -> Values:
        return probabilities

    def errors(self, scores: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return (Votes(scores, self.threshold).present != targets).mean(axis=1)

    def brier(self, scores: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> float:
        return float(np.average(np.square(scores - targets).sum(axis=1), weights=weights))

    def decide(self, scores: np.ndarray, classes: Ids) -> Votes:
        return Votes(scores, self.threshold)

    def answers_of(self, labels: Labels) -> Votes:
        return Votes(labels.holds(labels.classes).astype(np.float32))

    def joined(self, parts: list[Votes]) -> Votes:
        thresholds = [np.full((len(part.shares), 1), part.threshold) for part in parts]
        return Votes(np.concatenate([part.shares for part in parts]), np.concatenate(thresholds))

    def summary(
        self,
        truth: Labels,
        given: Votes,
        classes: Ids,
        weights: Weights = None,
        groups: np.ndarray | None = None,
    ) -> Json:
        listed = np.union1d(classes, truth.classes)
        votes = given._replace(shares=given.shares @ (classes[:, None] == listed))
        return multi_label.summarize(truth.holds(listed), votes, listed, weights)

    def figures(self, truth: Labels, given: Votes, classes: Ids, weights: Weights = None) -> Json:
        summary = self.summary(truth, given, classes, weights)
        keys = "oa", "aa", "kappa", "miou", *multi_label.TITLES, "recall", "iou"
        return {key: summary[key] for key in keys}

    def nodata(self, classes: Ids) -> np.integer:
        return np.uint8(255)

    def map(self, probabilities: np.ndarray, classes: Ids) -> np.ndarray:
        return np.where(np.isnan(probabilities), 255, self.decide(probabilities, classes).present)

    def confidence(self, probabilities: np.ndarray) -> np.ndarray:
        """That of the pixel's least certain decision."""
        present = Votes(probabilities, self.threshold).present
        return np.where(present, probabilities, 1 - probabilities).min(axis=-1)


def task_for(present_from: float | None) -> Task:
    """The task of a classifier with this ``present_from``."""
    return Task() if present_from is None else MultiLabelTask(present_from)
