"""How right a map is, from labels that were held out and from the map's own certainty."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

# Of the interval, as measured by experiments/suite.py. Counting pixels would give far less, as most
# of the error comes from which places happened to be labelled.
_LEAST_ANGLE, _FEW_PLACES = 0.175, 20
_WIDER_FOR_IOU = 4 / 3


class MapAccuracy(NamedTuple):
    each: Float[np.ndarray, " classes"]
    shares: Float[np.ndarray, " classes"]  # of the map
    places: int  # that were held out

    @property
    def headline(self) -> dict[str, float]:
        oa = float(self.each @ self.shares)
        aa, miou = float(self.each.mean()), self._miou()
        return {"oa": oa, "aa": aa, "kappa": self._kappa(oa), "miou": miou}

    def intervals(self, *, suggested: bool = False) -> dict[str, list[float]]:
        """They hold the truth about nine times in ten.

        Their width is even in the angle ``arcsin(sqrt(accuracy))``, and so less near 100 %. They
        reach twice as far up if labels were ``suggested``, as those are harder than most pixels.
        """
        half = _LEAST_ANGLE * np.sqrt(1 + _FEW_PLACES / max(self.places, 1))

        def around(accuracy: float, wider: float = 1) -> list[float]:
            angles = np.arcsin(np.sqrt(accuracy)) + wider * half * np.array([-1, 1 + suggested])
            return np.square(np.sin(angles.clip(0, np.pi / 2))).tolist()

        ends = {key: around(self.headline[key]) for key in ("oa", "aa")}
        ends["miou"] = around(self.headline["miou"], _WIDER_FOR_IOU)
        return ends | {"kappa": [*map(self._kappa, ends["oa"])]}

    def _miou(self) -> float:
        """As if each class's errors went to the other classes by their shares of the map."""
        each, shares = self.each, np.maximum(self.shares, 1e-6)
        strays = (1 - each) * shares / (shares.sum() - shares)
        return float(np.mean(each / (1 + strays.sum() - strays)))

    def _kappa(self, oa: float) -> float:
        chance = float(self.shares @ self.shares)
        return (oa - chance) / (1 - chance) if chance < 1 else 0.0


def map_accuracy(
    logits: Float[np.ndarray, "sample classes"],
    classes: Int[np.ndarray, " held"],
    places: Int[np.ndarray, " held"],
    right: Bool[np.ndarray, " held"],
    own_votes: float = 2,
) -> MapAccuracy:
    """From the classifier's ``logits`` on a sample of the map, and labels that were held out.

    A class's accuracy is a mean of its held-out labels' score, which has a vote for each of their
    places, and of the map's certainty of that class, which has ``own_votes``. That is the mean
    probability of the class against the runner-up alone, so that the number of classes does not
    lower it. As held-out places run out it falls to its square: a classifier that has seen one
    place of each class does not know how the classes vary. With no ``own_votes``, a class without
    a held-out place counts as the mean of the others.
    """
    count, mapped = logits.shape[1], logits.argmax(axis=1)
    second, best = np.sort(logits.astype(float), axis=1)[:, -2:].T
    pixels = np.bincount(mapped, minlength=count)
    certainty = np.bincount(mapped, 1 / (1 + np.exp(second - best)), count) / np.maximum(pixels, 1)
    certainty[pixels == 0] = 0.5
    votes = np.bincount(np.unique(places * count + classes) % count, minlength=count)
    recall = np.bincount(classes, right, count) / np.maximum(np.bincount(classes, None, count), 1)
    certainty **= 1 + np.exp(-votes.mean())
    if not own_votes and votes.any():
        certainty[:] = recall[votes > 0].mean()
    share = np.divide(votes, votes + own_votes, out=np.zeros(count), where=votes > 0)
    each = share * recall + (1 - share) * certainty
    return MapAccuracy(each.clip(0, 1), pixels / pixels.sum(), int(votes.sum()))
