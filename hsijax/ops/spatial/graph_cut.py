"""The Potts model on a grid, minimised by graph cuts. It runs on the host."""

import numpy as np
from jaxtyping import Bool, Float, Int

_SWEEPS = 5
_RESOLUTION = 256  # SciPy's flow is in integers: this many to the cost of one border


def potts_labels(
    unary: Float[np.ndarray, "rows cols classes"], cost: float, valid: Bool[np.ndarray, "rows cols"]
) -> Int[np.ndarray, "rows cols"]:
    """Minimise ``sum_i unary[i, y_i] + cost * (pairs of 4-neighbours that differ)``.

    By alpha-expansion, which is exact for two classes and within a factor of two for more.
    """
    index = np.cumsum(valid.ravel()).reshape(valid.shape) - 1
    down, across = valid[:-1] & valid[1:], valid[:, :-1] & valid[:, 1:]
    first = np.concatenate([index[:-1][down], index[:, :-1][across]])
    second = np.concatenate([index[1:][down], index[:, 1:][across]])
    energies = unary[valid].astype(float)
    labels = energies.argmin(axis=1)
    if cost > 0:
        # In units of the cost. A gap above 4 can never be paid for, so larger ones are all alike.
        energies = np.minimum((energies - energies.min(axis=1, keepdims=True)) / cost, 5)
        classes, unchanged = unary.shape[-1], 0
        for turn in range(_SWEEPS * classes):
            switched = _expand(energies, labels, turn % classes, first, second)
            labels[switched] = turn % classes
            unchanged = 1 if len(switched) else unchanged + 1
            if unchanged == classes:
                break
    result = np.zeros(valid.shape, int)
    result[valid] = labels
    return result


def _expand(
    energies: np.ndarray, labels: np.ndarray, alpha: int, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """The pixels whose switch to ``alpha`` lowers the energy most."""
    from scipy.sparse import csgraph, csr_array

    count = len(labels)
    gap = energies[:, alpha] - energies[np.arange(count), labels]
    free = labels != alpha

    def per_pixel(at_first: np.ndarray, at_second: np.ndarray) -> np.ndarray:
        return np.bincount(first, at_first, count) + np.bincount(second, at_second, count)

    # What a switch adds on a link whose other end stays, and the most it saves if that one is free.
    differ = (labels[first] != labels[second]).astype(float)
    alone = (labels[second] != alpha) - differ, (labels[first] != alpha) - differ
    # A pixel that loses by switching even if all free neighbours do need not be in the graph.
    for _ in range(4):
        best = per_pixel(np.where(free[second], -1, alone[0]), np.where(free[first], -1, alone[1]))
        free &= gap + best < 0
    nodes = np.flatnonzero(free)
    if not len(nodes):
        return nodes

    # A free pair costs `differ` if both stay, 0 if both switch, and 1 otherwise.
    both = free[first] & free[second]
    linear = gap + per_pixel(
        np.where(both, -differ / 2, alone[0]), np.where(both, -differ / 2, alone[1])
    )
    pull = np.round(linear[nodes] * _RESOLUTION)
    if pull.min() >= 0:
        return nodes[:0]
    node, source, sink = np.cumsum(free) - 1, len(nodes), len(nodes) + 1
    a, b, own = node[first[both]], node[second[both]], np.arange(len(nodes))
    link = (1 - differ[both] / 2) * _RESOLUTION
    tails = np.concatenate([a, b, np.where(pull < 0, source, own)])
    heads = np.concatenate([b, a, np.where(pull < 0, own, sink)])
    capacity = np.concatenate([link, link, np.abs(pull)]).astype(np.int32)
    graph = csr_array((capacity, (tails.astype(np.int32), heads.astype(np.int32))), (sink + 1,) * 2)
    residual = graph - csgraph.maximum_flow(graph, source, sink).flow
    residual.eliminate_zeros()
    reached = csgraph.breadth_first_order(residual, source, return_predecessors=False)
    return nodes[reached[reached < source]]
