"""Bring the settings and rows of a sweep that an earlier release stored to today's form."""

import re

from hsijax.manifests import Json
from hsijax.recipes.overrides import parse_value
from hsijax.sweeps.design import Level

_OF_DATA = "cube_checksum", "labels_checksum", "split", "train_mask", "test_mask"


def current_settings(settings: Json, name: str) -> Json:
    """Up to version 2 a sweep had one data set, here called ``name``."""
    if "data" in settings:
        return settings
    levels = Level.all_of(settings["per_class"], settings["fraction"])
    data = {key: settings[key] for key in _OF_DATA} | {"labels": [own.name for own in levels]}
    axes = dict.fromkeys(key for method in settings["order"] for key in _point(method))
    others = {key: value for key, value in settings.items() if key not in _OF_DATA}
    return {"suggest": False} | others | {"data": {name: data}, "axes": list(axes)}


def current_rows(rows: list[Json], settings: Json) -> list[Json]:
    """From ``current_settings``. No IoU was stored, and none follows from the recalls."""
    name = next(iter(settings["data"]))
    levels = {own.name: own for own in Level.all_of(settings["per_class"], settings["fraction"])}

    def current(row: Json) -> Json:
        point = _point(row["setting"])
        axes = {key: point.get(key) for key in settings["axes"]}
        return {"data": name, **row, "miou": None, **levels[row["labels"]].amounts, **axes}

    return [row if "data" in row else current(row) for row in rows]


def _point(setting: str) -> Json:
    _, *parts = re.split(r"(?:^| )([\w.]+)=", setting)
    return {
        k: parse_value(v) for k, v in zip(parts[::2], parts[1::2], strict=True) if k != "labels"
    }
