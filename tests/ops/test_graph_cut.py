import itertools

import numpy as np
import pytest

from hsijax.ops.spatial.graph_cut import potts_labels

ROUNDING = 0.03  # capacities are integers


def energy(labels, unary, cost, valid):
    """Of a stack of labellings."""
    own = np.take_along_axis(unary[None], labels[..., None], axis=-1)[..., 0]
    down = (labels[:, 1:] != labels[:, :-1]) & valid[1:] & valid[:-1]
    across = (labels[:, :, 1:] != labels[:, :, :-1]) & valid[:, 1:] & valid[:, :-1]
    return (own * valid).sum(axis=(1, 2)) + cost * (down.sum(axis=(1, 2)) + across.sum(axis=(1, 2)))


def every_labelling(classes):
    return np.array(list(itertools.product(range(classes), repeat=12))).reshape(-1, 4, 3)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("cost", [0.05, 0.4, 2.0])
def test_two_classes_reach_the_least_energy_of_all_labellings(seed, cost):
    rng = np.random.default_rng(seed)
    problem = rng.exponential(size=(4, 3, 2)), cost, rng.random((4, 3)) > 0.15
    found = energy(potts_labels(*problem)[None], *problem)[0]
    assert found <= energy(every_labelling(2), *problem).min() + ROUNDING * cost


@pytest.mark.parametrize("seed", range(8))
def test_with_more_classes_no_expansion_move_is_left(seed):
    problem = np.random.default_rng(seed).exponential(size=(4, 3, 4)), 0.5, np.ones((4, 3), bool)
    labels = potts_labels(*problem)
    moves = np.concatenate([np.where(every_labelling(2), alpha, labels) for alpha in range(4)])
    assert energy(labels[None], *problem)[0] <= energy(moves, *problem).min() + ROUNDING
