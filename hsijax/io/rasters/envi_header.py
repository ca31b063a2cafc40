"""ENVI headers, as hand edits and other programs leave them."""

import re
from collections import deque
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hsijax.errors import InputError, refusing
from hsijax.storage.text import read_text


@dataclass(frozen=True)
class Header:
    """Keys are in lower case with single spaces. Empty values count as absent."""

    path: Path
    fields: dict[str, str]
    notes: tuple[str, ...]

    @property
    def size(self) -> tuple[int, int, int]:
        return self.integer("lines"), self.integer("samples"), self.integer("bands", 1)

    def text(self, key: str, default: str = "") -> str:
        return self.fields.get(key, default)

    def items(self, key: str) -> list[str]:
        value = self.text(key).strip(", \n")
        return [" ".join(item.split()) for item in value.split(",")] if value else []

    def numbers(self, key: str) -> np.ndarray | None:
        text = re.sub(r"[;#].*", "", self.text(key))
        words = text.replace(",", " ").replace("\u2212", "-").split()
        with refusing((ValueError,), f"In {self.path}, '{key}' must hold numbers", "Correct it."):
            return np.array(words, float) if words else None

    def integer(self, key: str, default: int | None = None) -> int:
        values = self.numbers(key)
        if values is None and default is not None:
            return default
        if values is None or len({*values}) > 1 or values[0] < 0 or not values[0].is_integer():
            raise InputError(f"{self.path} needs a line '{key} = ...' with one whole number.")
        return int(values[0])


def read_header(path: Path, encoding: str | None = None) -> Header:
    text, notes = read_text(path, encoding=encoding)
    lines = [line.strip() for line in text.split("\n")]
    rest = deque(filter(None, lines))
    fields: dict[str, str] = {}
    while rest:
        key, equals, value = rest.popleft().partition("=")
        if not equals or key.startswith((";", "#")):
            continue
        key, value = " ".join(key.lower().replace("_", " ").split()), value.strip()
        while rest and not value and rest[0].startswith((";", "#")):
            rest.popleft()
        if not value and rest and rest[0].startswith("{"):
            value = rest.popleft()
        if value.startswith("{"):
            parts = [value]
            while "}" not in parts[-1]:
                if not rest or re.match(r"[\w ]+=\s*\{", rest[0]):
                    raise InputError(f"In {path}, the list of '{key}' never ends. Add its '}}'.")
                if not _is_comment(line := rest.popleft(), key):
                    parts.append(line)
            value = "\n".join(parts)[1:].rpartition("}")[0].strip()
        else:
            value = re.split(r";| #", value)[0].strip().strip("\"'")
        if value:
            fields[key] = value
    return Header(path, fields, notes)


def _is_comment(line: str, key: str) -> bool:
    """In a list of names, ``#ff0000,`` is one of them."""
    listed = key.endswith("names") and line.startswith("#") and line.endswith((",", "}"))
    return line.startswith((";", "#")) and not listed
