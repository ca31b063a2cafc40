"""Which of a folder's trials a later call can keep. A sweep may grow, but it loses nothing."""

import json
from contextlib import suppress
from typing import NamedTuple

from hsijax.errors import InputError
from hsijax.manifests import Json
from hsijax.recipes.recipe import load_recipe
from hsijax.storage.folder import differences
from hsijax.sweeps.design import CONTROL, method_name
from hsijax.sweeps.results import Row

_FIXED = "seed", "suggest", "validation_per_class", "block_size", "buffer"


class Carried(NamedTuple):
    rows: list[Row]  # under today's names of their data sets and methods
    changes: list[str]  # in words, all that forbids keeping them


def carried(before: Json, rows: list[Row], now: Json) -> Carried:
    """A data set is known by its content, and a method by its recipe's name and its settings."""
    changes = [own for key in _FIXED for own in differences(before[key], now[key], key)]
    weights = [own.get("weights_checksums", {}) for own in (before, now)]
    for name in sorted(weights[0].keys() & weights[1].keys()):
        changes += differences(weights[0][name], weights[1][name], f"weights_checksums.{name}")
    data, methods = _data_names(before, now, changes), _method_names(before, now, changes)
    if changes := changes or _why_it_cannot_grow(before, rows, now, data):
        return Carried([], changes)

    def renamed(row: Row) -> Row:
        way = f"labels={row['way']}" if "way" in row else ""
        method = method_name(row["recipe"], row["setting"].removesuffix(way))
        setting = method_name(methods[method].removeprefix(row["recipe"]), way)
        own = {key: value for key, value in row.items() if key not in before["axes"]}
        return own | {"data": data[row["data"]], "setting": setting}

    return Carried(list(map(renamed, rows)), [])


def _data_names(before: Json, now: Json, changes: list[str]) -> dict[str, str]:
    def content(data: Json) -> Json:
        return {key: value for key, value in data.items() if key != "labels"}

    names = {}
    for name, old in before["data"].items():
        same = [own for own, new in now["data"].items() if content(new) == content(old)]
        if same:
            names[name] = name if name in same else same[0]
            lost = (own for own in old["labels"] if own not in now["data"][names[name]]["labels"])
            whole = " (all training labels, or `fraction=1`)" * old["split"].endswith("chips")
            changes += [
                f"it also has the amount of labels '{own}'" + whole * (own == "given")
                for own in lost
            ]
        elif name in now["data"] or len(before["data"]) == len(now["data"]) == 1:
            new = now["data"].get(name) or next(iter(now["data"].values()))
            changes += [
                f"{own} for {name or 'its data'}" for own in differences(content(old), content(new))
            ]
        else:
            changes.append(f"it also has the data set {name}")
    return names


def _method_names(before: Json, now: Json, changes: list[str]) -> dict[str, str]:
    names = {CONTROL: CONTROL}
    for name, stored in before["recipes"].items():
        tree = _completed(stored)
        same = [
            own
            for own, new in now["recipes"].items()
            if new == tree and _recipe(own, now) == _recipe(name, before)
        ]
        if same:
            names[name] = name if name in same else same[0]
        elif name in now["recipes"]:
            changes += differences(tree, now["recipes"][name], f"recipes.{name}")
        else:
            changes.append(f"it also has the method {name}")
    return names


def _why_it_cannot_grow(
    before: Json, rows: list[Row], now: Json, data: dict[str, str]
) -> list[str]:
    methods = len(now["recipes"]) > len(before["recipes"])
    amounts = any(
        old["labels"] != now["data"][data[name]]["labels"] for name, old in before["data"].items()
    )
    older = any(row["status"] == "ok" and row["miou"] is None for row in rows)
    if older and (methods or amounts or len(now["data"]) > len(data)):
        return ["an earlier version ran its trials and gave them no IoU, so only `trials` can grow"]
    if now["suggest"] and (methods or (1 in now["per_class"]) != (1 in before["per_class"])):
        return [
            "with `suggest=True` its test pixels depend on all its methods, and on whether one "
            "amount is a single label a class, so neither can be added"
        ]
    return []


def _recipe(method: str, settings: Json) -> str:
    """Its name, without its point of the grid."""
    return min((method, *(method.partition(f" {axis}=")[0] for axis in settings["axes"])), key=len)


def _completed(tree: Json) -> Json:
    """With the defaults of any settings that its stages have gained since it was stored."""
    with suppress(InputError):
        return json.loads(json.dumps(load_recipe(tree).tree))
    return tree
