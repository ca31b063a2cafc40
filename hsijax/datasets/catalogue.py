"""What is known of each benchmark scene. The facts are in ``catalogue.toml``."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hsijax.errors import unknown
from hsijax.manifests import Json


@dataclass(frozen=True)
class File:
    name: str
    sha256: str | None = None
    folders: Sequence[str] = ()  # on the web; none if it may not be redistributed


@dataclass(frozen=True)
class Entry:
    name: str
    title: str
    sensor: str
    shape: tuple[int, int, int]
    bands: str
    credit: str
    classes: dict[int, str]
    files: tuple[File, ...]  # the cube, then the labels; two sets of labels are a given split
    aliases: tuple[str, ...] = ()


def _entry(name: str, facts: Json) -> Entry:
    ids = facts.pop("ids", range(1, len(facts["classes"]) + 1))
    facts["classes"] = dict(zip(ids, facts["classes"], strict=True))
    facts["files"] = tuple(File(**file) for file in facts.get("files", ()))
    facts["shape"], facts["aliases"] = tuple(facts["shape"]), tuple(facts.get("aliases", ()))
    return Entry(name, **facts)


_FACTS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
CATALOGUE = {name: _entry(name, facts) for name, facts in _FACTS.items()}


def find(name: str) -> Entry | None:
    """Case, hyphens and underscores do not matter."""

    def bare(text: str) -> str:
        return re.sub(r"[-_ ]", "", text.lower())

    return next(
        (e for e in CATALOGUE.values() if bare(name) in map(bare, (e.name, *e.aliases))), None
    )


def entry_of(name: str) -> Entry:
    if (entry := find(name)) is None:
        raise unknown("scene of the catalogue:", name, CATALOGUE)
    return entry
