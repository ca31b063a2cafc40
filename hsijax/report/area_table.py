"""``areas.csv``: the area of each class in each scene."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from hsijax.manifests import Json
from hsijax.report.folders import AREAS
from hsijax.storage.spreadsheets import write_table


def write_areas(folder: Path, classes: Iterable[Json], scenes: Iterable[Json]) -> None:
    """Each of the ``scenes`` has its ``folder``, its ``mapped`` pixels and its ``classes``."""
    write_table(folder / AREAS, _rows({own["id"]: own["name"] for own in classes}, scenes))


def _rows(names: dict[int, str], scenes: Iterable[Json]) -> Iterator[Sequence[object]]:
    yield "scene", "class_id", "class", "pixels", "share", "hectares", "square_metres"
    for scene in scenes:
        for own in scene["classes"]:
            share, known = round(own["pixels"] / max(scene["mapped"], 1), 6), own["hectares"]
            areas = (None if known is None else f"{known * size:.8g}" for size in (1, 1e4))
            yield scene["folder"], own["id"], names[own["id"]], own["pixels"], share, *areas
