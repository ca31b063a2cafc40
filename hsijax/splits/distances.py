"""Folds whose held-out labels lie as far from the others as a map's pixels lie from all labels.

This is the nearest-neighbour distance matching of Linnenbrink and others, in which the labels'
places are clustered, and the number of clusters is chosen.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from hsijax.scene import Labels

_CLUSTERED = 1000  # groups; any others join the nearest of them
_MEASURED = 500  # labels of a fold whose distances are taken
_TRIES = 10
_QUANTILES = np.linspace(0.025, 0.975, 20)

Places = Float[np.ndarray, "pixels 2"]


class Fold(NamedTuple):
    train: Bool[np.ndarray, " labels"]
    score: Bool[np.ndarray, " labels"]


def distant_folds(
    labels: Labels,
    groups: Int[np.ndarray, " labels"],
    wanted: Float[np.ndarray, " pixels"],
    count: int,
) -> list[Fold]:
    """At most ``count`` folds of whole ``groups``, whose distances are most like those ``wanted``.

    Every class trains in every fold.
    """
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial import KDTree

    places, classes = places_of(labels), np.unique(labels.ids, return_inverse=True)[1]
    groups = np.unique(groups, return_inverse=True)[1]
    centres = np.stack([np.bincount(groups, axis) / np.bincount(groups) for axis in places.T], 1)
    some = centres[np.random.default_rng(0).permutation(len(centres))[:_CLUSTERED]]
    tree, nearest = linkage(some, "ward"), KDTree(some).query(centres)[1][groups]

    def folds_of(clusters: int) -> list[Fold]:
        fold = _dealt(fcluster(tree, clusters, "maxclust")[nearest] - 1, classes, count)
        found = (_with_every_class(fold == k, classes, places) for k in np.unique(fold))
        return [own for own in found if own.score.any()]

    numbers = np.unique(np.geomspace(min(count, len(some)), len(some), _TRIES).round())
    return min(map(folds_of, numbers), key=lambda folds: mismatch(places, folds, wanted))


def places_of(labels: Labels) -> Places:
    return np.stack([labels.rows, labels.cols], axis=1).astype(float)


def distances(asked: Places, known: Places) -> Float[np.ndarray, " pixels"]:
    """From each place that is asked to the nearest that is known."""
    from scipy.spatial import KDTree

    return KDTree(known, balanced_tree=False).query(asked)[0]


def held_out_distances(places: Places, folds: list[Fold]) -> Float[np.ndarray, " pixels"]:
    step = -(-max(fold.score.sum() for fold in folds) // _MEASURED)
    return np.concatenate([distances(places[f.score][::step], places[f.train]) for f in folds])


def mismatch(places: Places, folds: list[Fold], wanted: np.ndarray) -> float:
    """Wasserstein's distance between the folds' distances and those that are wanted."""
    if not folds:
        return np.inf
    found = held_out_distances(places, folds)
    return float(np.abs(np.quantile(found, _QUANTILES) - np.quantile(wanted, _QUANTILES)).mean())


def _dealt(clusters: np.ndarray, classes: np.ndarray, count: int) -> np.ndarray:
    """Each cluster, the weightiest first, goes to the fold that has the least of its classes."""
    held = np.zeros((clusters.max() + 1, classes.max() + 1))
    np.add.at(held, (clusters, classes), 1)
    shares, fold = held / held.sum(axis=0), np.empty(len(held), int)
    load = np.zeros((count, held.shape[1]))
    for cluster in np.argsort(-shares.sum(axis=1), kind="stable"):
        fold[cluster] = best = (load @ (shares[cluster] + 1e-3)).argmin()
        load[best] += shares[cluster]
    return fold[clusters]


def _with_every_class(held: np.ndarray, classes: np.ndarray, places: Places) -> Fold:
    """Of a class that is held out whole, a quarter trains at one end, and the far end is scored."""
    fold = Fold(~held, held.copy())
    for lacking in np.setdiff1d(classes[held], classes[~held]):
        members = np.flatnonzero(classes == lacking)
        centred = places[members] - places[members].mean(axis=0)
        along = members[np.argsort(centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1])]
        quarter = -(-len(along) // 4)
        fold.train[along[:quarter]] = True
        fold.score[along[: (len(along) + quarter) // 2]] = False
    return fold
