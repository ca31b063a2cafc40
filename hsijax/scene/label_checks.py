"""Refuse labels that cannot be learned from, and warn of those that will disappoint."""

from collections.abc import Iterable
from difflib import get_close_matches

from hsijax.errors import InputError, listing, warn
from hsijax.scene.classes import name_key
from hsijax.scene.labels import Labels

_UNEVEN = 50


def check_counts(train: Labels, scene: str) -> None:
    counts = train.counts
    if len(counts) < 2:
        held = f"{len(train):,} pixels, all of {train.name_of(*counts)}" if counts else "no pixel"
        raise InputError(
            f"{train.name} labels {held} on the valid part of {scene}, and a map "
            "needs at least two classes. Add labels of another class. If 0 is a class, say so "
            "with `unlabelled`."
        )
    if single := [k for k, count in counts.items() if count == 1]:
        warn(
            f"{train.name} has only one pixel of {listed(train, single)}. One pixel does not show "
            "how a class varies, so label more."
        )
    smallest, largest = min(counts, key=counts.__getitem__), max(counts, key=counts.__getitem__)
    if counts[largest] >= _UNEVEN * counts[smallest]:
        warn(
            f"The classes of {train.name} are very uneven: {counts[largest]:,} pixels of "
            f"{train.name_of(largest)} against {counts[smallest]:,} of {train.name_of(smallest)}. "
            "Overall accuracy hides the small ones, so read the scores of each class."
        )


def check_presence(labels: Labels, scene: str) -> None:
    if not len(labels):
        raise InputError(
            f"{labels.name} labels no pixel on the valid part of {scene}. Check "
            "that they cover the same ground, or lower `min_cover` or `min_mapped`."
        )
    for word, count in (("none", 0), ("every one", len(labels))):
        if constant := [k for k, n in labels.counts.items() if n == count]:
            warn(
                f"{listed(labels, constant)} is present in {word} of the pixels of {labels.name}. "
                "It gets that prediction everywhere, and its AUC is undefined."
            )


def check_unlabelled(labels: Labels, unmet: Iterable[str]) -> None:
    """Refuse a name that was to be left out, met no class, and is spelt much like one."""
    titles = {name_key(title): title for title in labels.names.values()}
    for name in unmet:
        if near := get_close_matches(name_key(name), titles, n=1, cutoff=0.75):
            raise InputError(
                f"{labels.name} has no class '{name}', which `unlabelled` names. Did you mean "
                f"'{titles[near[0]]}'? Correct the option, or leave it out."
            )
        warn(f"`unlabelled=[{name!r}]` has no effect on {labels.name}, which has no such class.")


def apart(labels: Labels, used: Labels) -> Labels:
    """``labels`` without the pixels that ``used`` holds too."""
    rest = labels.without(used)
    if len(rest) < len(labels):
        warn(
            f"{len(labels) - len(rest):,} pixels of {labels.name} are also in {used.name}, and are "
            f"not scored."
        )
    return rest


def listed(labels: Labels, ids: list[int]) -> str:
    return listing(map(labels.name_of, ids))
