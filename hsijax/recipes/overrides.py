"""Change one node of a completed recipe by its dotted key."""

import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from hsijax.errors import InputError, unknown, warn
from hsijax.recipes.choices import is_choice

#: Values by dotted key, or texts of the form ``KEY=VALUE``.
Overrides = Mapping[str, Any] | Iterable[str]


def parsed(overrides: Overrides) -> Iterable[tuple[str, Any]]:
    if isinstance(overrides, Mapping):
        return overrides.items()
    pairs = [*map(parse_setting, overrides)]
    last = dict(pairs)
    for key, value in pairs:
        if repr(value) != repr(last[key]):
            warn(f"{key} is set to {value} and then to {last[key]}. The last is used.")
    return pairs


def parse_setting(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"'{text}' is not KEY=VALUE. Write, for example, smoother.sigma=2.")
    return key.strip(), parse_value(value)


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that words need no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def override(tree: dict[str, Any], key: str, value: Any) -> None:
    """Set ``key`` in place.

    A stage of a view is named by its place or its kind. A new ``kind`` starts the stage afresh.
    A key under a choice of stages is set in every candidate that has it.
    """
    parts = key.split(".")
    if len(parts) == 2 and parts[0] == "views":
        tree["views"][parts[1]] = value
    elif not _set(tree, parts, value):
        raise unknown("key", key, _nearby(tree, parts))


def _set(node: Any, parts: list[str], value: Any) -> bool:
    head, *rest = parts
    if is_choice(node) and head not in node:
        hits = [_set(option, parts, value) for option in node.get("choose", [])]
        return any(hits)
    places = [place for name, place in _children(node) if name == head]
    for place in places:
        if rest == ["kind"]:
            if not isinstance(node[place], dict) or node[place].get("kind") != value:
                node[place] = {"kind": value}
        elif not rest:
            node[place] = value
        elif not _set(node[place], rest, value):
            return False
    return bool(places)


def _children(node: Any) -> list[tuple[str, Any]]:
    """The names that lead on from ``node``, each with its index or key."""
    if isinstance(node, list):
        kinds = [(s["kind"], k) for k, s in enumerate(node) if isinstance(s, dict) and "kind" in s]
        return kinds + [(str(k), k) for k in range(len(node))]
    return [(key, key) for key in node] if isinstance(node, dict) else []


def _nearby(tree: dict[str, Any], parts: list[str]) -> set[str]:
    """The valid keys as deep as ``parts``, under its longest valid start."""

    def keys(node: Any, path: tuple[str, ...]) -> set[tuple[str, ...]]:
        if is_choice(node):
            return {path}.union(*(keys(option, path) for option in node.get("choose", [])))
        return {path}.union(*(keys(node[at], (*path, name)) for name, at in _children(node)))

    valid = keys(tree, ())
    known = max(depth for depth in range(len(parts)) if tuple(parts[:depth]) in valid)
    below = (path for path in valid if path[:known] == tuple(parts[:known]))
    near = {path for path in below if known < len(path) <= max(len(parts), 2)}
    return {".".join(path) for path in near or valid - {()}}
