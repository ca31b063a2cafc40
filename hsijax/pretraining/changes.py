"""A run's header, and how a call differs from the one that began the run."""

import json
from collections.abc import Callable

from hsijax.manifests import Json
from hsijax.places import Place
from hsijax.pretraining.settings import CORPUS_SETTINGS, PLAIN_LOSS
from hsijax.storage.folder import differences

FORMAT_VERSION = 5  # docs/stored-formats.md says what the earlier ones lack
#: The fingerprints of a user's code, and what each is of.
_CODE = {
    "network": "the network's variables",
    "start": "the network's initial weights",
    "loss": "the arithmetic of the network and its loss",
    "metrics": "the loss's metrics",
    "optimizer": "the optimiser",
    "moments": "the optimiser",
}
_TRACED = "start", "loss", "optimizer"  # these also change with the libraries' versions


def read_header(path: Place) -> Json:
    header = json.loads(path.read_bytes())
    if header["format_version"] < 3 and header["method"] != "mica":
        header["settings"] |= PLAIN_LOSS
    header["settings"].setdefault("accumulate", 1)
    return header


def run_changes(path: Place, header: Json, *, strict: bool) -> list[str]:
    """More steps are no change. If ``strict``, the code must be known to be the same."""

    def compare(earlier: Json) -> list[str]:
        longer = header["settings"]["steps"] > earlier["settings"]["steps"]
        settings = earlier["settings"] | ({"steps": header["settings"]["steps"]} if longer else {})
        if earlier["method"] != header["method"]:
            return [*differences(earlier["method"], header["method"], "method")]
        found = [*differences(settings, header["settings"], "settings")]
        found += differences(earlier["seed"], header["seed"], "seed")
        found = found or _code_changes(earlier.get("code", {}), header["code"], longer)
        unsure = is_upgraded(earlier, header) or has_new_optimizer(earlier, header)
        return found or ["the code may have changed"] * (strict and unsure)

    return _changes(path, header, compare)


def corpus_changes(path: Place, header: Json) -> list[str]:
    def deciding(header: Json) -> Json:
        return {"seed": header["seed"]} | {k: header["settings"].get(k) for k in CORPUS_SETTINGS}

    return _changes(
        path, header, lambda earlier: [*differences(deciding(earlier), deciding(header))]
    )


def is_upgraded(earlier: Json, header: Json) -> bool:
    """Then the traces of a user's code cannot be compared, and the run's first steps must be."""
    return earlier.get("code", {}).get("versions") != header["code"].get("versions")


def has_new_optimizer(earlier: Json, header: Json) -> bool:
    return earlier.get("code", {}).get("optimizer") != header["code"].get("optimizer")


def _code_changes(old: Json, new: Json, longer: bool) -> list[str]:
    if not (old and new):
        return ["the optimiser has changed"] * (old != new)
    unknown = _TRACED if old["versions"] != new["versions"] else ("optimizer",) * longer
    changed = (
        what for key, what in _CODE.items() if key not in unknown and old.get(key) != new.get(key)
    )
    return [f"there is a change to {what}" for what in dict.fromkeys(changed)]


def _changes(path: Place, header: Json, compare: Callable[[Json], list[str]]) -> list[str]:
    """What ``compare`` finds in the stored header, and how the cubes differ."""
    try:
        earlier = read_header(path)
        if (version := earlier["format_version"]) > FORMAT_VERSION:
            return [f"its format version {version} is of a newer hsijax"]
        before, changes = _cubes(earlier), compare(earlier)
    except (ValueError, LookupError, TypeError, AttributeError):
        return [f"{path.name} is damaged"]
    now = _cubes(header)
    gone, new = ([a[k] for k in a if k not in b] for a, b in ((before, now), (now, before)))
    changes += [f"the {name} has {'changed' if name in new else 'gone'}" for name in gone]
    changes += [f"the {name} is new" for name in new if name not in gone]
    return changes or ["the cubes come in another order"] * (list(before) != list(now))


def _cubes(header: Json) -> dict[tuple[str, bool], str]:
    roles = ((cube, cube.get("validation", False)) for cube in header["cubes"])
    return {(c["checksum"], held): f"{'validation ' * held}cube {c['name']}" for c, held in roles}
