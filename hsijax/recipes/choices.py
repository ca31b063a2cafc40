"""The one way to choose: candidates in, the best one out.

Any node of a recipe may be a choice: ``{ choose = [a, b] }``, or ``{ between = [low, high],
steps = n }`` for numbers spaced evenly in the logarithm. ``refine = n`` adds a second round of
``n`` numbers within a factor ``within`` (10 by default) of the first round's best.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hsijax.errors import InputError, unknown

MAX_CANDIDATES = 10_000
_KEYS = ("choose", "between", "steps", "refine", "within")


class Candidate(NamedTuple):
    value: Any  # the node, with every choice made
    finer: Any  # the node to search next, should this candidate win
    picks: dict[str, Any]  # the choices made, by path
    # The least error wins. Among ties the least strength does, and then the listed order.
    error: float = 0.0
    strength: float = 0.0
    accuracy: float = math.nan  # for the record only


def is_choice(node: Any) -> bool:
    return isinstance(node, Mapping) and "kind" not in node and any(key in node for key in _KEYS)


def has_choice(node: Any) -> bool:
    below = node.values() if isinstance(node, Mapping) else node if isinstance(node, list) else ()
    return is_choice(node) or any(map(has_choice, below))


def candidates(node: Any, path: str = "") -> list[Candidate]:
    """Every way to make the choices in ``node``."""
    if is_choice(node):
        found = []
        for option in options(node, path):
            for inner in candidates(option, path):
                finer = _around(option, node) if "refine" in node else inner.finer
                found.append(Candidate(inner.value, finer, {path: _label(option), **inner.picks}))
        return found
    if isinstance(node, Mapping):
        return _combine(
            list(node), list(node.values()), path, lambda v: dict(zip(node, v, strict=True))
        )
    if isinstance(node, list):
        return _combine(range(len(node)), node, path, list)
    return [Candidate(node, node, {})]


def choose(
    nodes: Sequence[Any],
    judge: Callable[[list[tuple[int, Any]]], Iterable[tuple[float, ...]]],
    *,
    margins: Sequence[float] = (),
) -> list[list[Candidate]]:
    """Rank the candidates of each node, the best first.

    The nodes are searched side by side. ``judge`` gets a whole round at once, as pairs of a
    node's index and a candidate's value, and gives each one's error, strength and accuracy.
    Errors within the share ``margins[index]`` of the least one count as ties.
    """
    rankings: list[list[Candidate]] = [[] for _ in nodes]
    rounds = [candidates(node) for node in nodes]
    while asked := [(index, c.value) for index, found in enumerate(rounds) for c in found]:
        judged = iter(judge(asked))
        for index, ranking in enumerate(rankings):
            ranking += (new := [Candidate(*c[:3], *next(judged)) for c in rounds[index]])
            tied = (1 + (margins[index] if margins else 0)) * min(c.error for c in ranking)
            ranking.sort(key=lambda c: (max(c.error, tied), c.strength, c.error))
            best = ranking[0]
            refined = best.finer != best.value and any(best is c for c in new)
            finer = candidates(best.finer) if refined else []
            rounds[index] = [c._replace(picks=best.picks | c.picks) for c in finer]
    return rankings


def options(choice: Mapping[str, Any], path: str) -> list[Any]:
    for key in choice:
        if key not in _KEYS:
            raise unknown(f"key of the choice at {path}:", key, _KEYS)
    for key in ("steps", "refine"):
        count = choice.get(key, 2)
        if not isinstance(count, int) or not 2 <= count <= MAX_CANDIDATES:
            raise InputError(f"{path}.{key} must be a whole number from 2 to {MAX_CANDIDATES:,}.")
    if "between" in choice:
        ends = choice["between"]
        if not (isinstance(ends, list) and len(ends) == 2 and all(map(_positive, ends))):
            raise InputError(f"{path}.between must be two positive numbers, such as [0.1, 10].")
        listed = [
            float(f"{x:.6g}") for x in np.geomspace(ends[0], ends[1], choice.get("steps", 10))
        ]
    else:
        listed = choice.get("choose", [])
    if not isinstance(listed, list) or not listed or {"choose", "between"} <= choice.keys():
        raise InputError(f"{path} needs either choose = [a, b, ...] or between = [low, high].")
    if "refine" in choice and not all(map(_positive, [*listed, choice.get("within", 10)])):
        raise InputError(f"{path}.refine works on positive numbers only. Remove it.")
    return listed


def _around(best: float, choice: Mapping[str, Any]) -> dict[str, Any]:
    low, high = sorted(choice.get("between", (0, math.inf)))
    factor = choice.get("within", 10)
    ends = [max(best / factor, low), min(best * factor, high)]
    return {"between": ends, "steps": choice["refine"]}


def _combine(
    keys: Sequence[Any], nodes: Sequence[Any], path: str, rebuild: Callable[[list[Any]], Any]
) -> list[Candidate]:
    parts = [candidates(n, f"{path}.{k}".lstrip(".")) for k, n in zip(keys, nodes, strict=True)]
    if (count := math.prod(map(len, parts))) > MAX_CANDIDATES:
        raise InputError(
            f"The choices make {count:,} candidates, and the limit is {MAX_CANDIDATES:,}. "
            "List fewer, and add `refine` for a second round."
        )

    def combined(*chosen: Candidate) -> Candidate:
        value, finer = rebuild([c.value for c in chosen]), rebuild([c.finer for c in chosen])
        return Candidate(value, finer, {k: v for c in chosen for k, v in c.picks.items()})

    return list(itertools.starmap(combined, itertools.product(*parts)))


def _label(option: Any) -> Any:
    if isinstance(option, list):
        return [_label(item) for item in option]
    return option.get("kind", "choice") if isinstance(option, Mapping) else option


def _positive(value: Any) -> bool:
    return isinstance(value, int | float) and 0 < value < math.inf
