"""The names of a map's files, and the folder in which they replace earlier ones."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path

from hsijax.errors import InputError, warn
from hsijax.io.files.tables import parse_table
from hsijax.io.writing.geotiff import GEOLOCATION
from hsijax.io.writing.trained import TRAINED
from hsijax.storage.fingerprints import sidecars
from hsijax.storage.folder import locked, refuse_results, staged
from hsijax.storage.record import Record
from hsijax.storage.text import read_text

MODEL, AREAS, NORTH_UP = "model", "areas.csv", "map_north_up.tif"
REPORT, SCENE = "report.json", "scene.json"  # the markers of a run, and of one of several cubes
SUGGESTIONS = "suggestions.csv", "suggestions.gpkg"
REPORT_NAMES = AREAS, MODEL, "report.html", REPORT


def map_names(*, envi: bool = False, polygons: bool = False) -> tuple[str, ...]:
    """All that one cube may get."""
    rasters = "map.tif", "probabilities.tif", "confidence.tif", "novelty.tif", NORTH_UP, GEOLOCATION
    asked = ("map.img", "map.hdr") * envi + ("map.gpkg",) * polygons
    return *rasters, "map.tif.aux.xml", "map.png", TRAINED, *SUGGESTIONS, *asked


@contextmanager
def map_folder(target: Path, names: Sequence[str], *, overwrite: bool) -> Iterator[Path]:
    """As ``output_folder``, but suggestions that were filled in are kept under another name."""
    with locked(target):
        refuse_maps(target, names, overwrite=overwrite)
        with staged(target, names[-1]) as folder:
            yield folder
            keep_answers(target, names[-1])


def refuse_maps(target: Path, names: Sequence[str], *, overwrite: bool) -> None:
    """Refuse what ``map_folder`` would."""
    earlier = Record(target, names[-1]).files
    replaced = [name for name in names if name not in SUGGESTIONS or name not in earlier]
    refuse_results(target, replaced, overwrite=overwrite)


def keep_answers(folder: Path, marker: str) -> None:
    record = Record(folder, marker)
    for path in (folder / name for name in SUGGESTIONS if name in record.files):
        if path.is_file() and (not record.is_own(path.name) or _is_answered(path)):
            names = (f"answers{f'-{k}' if k > 1 else ''}{path.suffix}" for k in count(1))
            kept = next(name for name in names if not (folder / name).exists())
            for old, new in zip(sidecars(path.name), sidecars(kept), strict=True):
                with suppress(FileNotFoundError):
                    (folder / old).rename(folder / new)
            path.rename(folder / kept)
            warn(
                f"{path} has been edited, so it is renamed to {kept}. To train on its answers in "
                f"later runs, give `more_labels='{folder / kept}'`."
            )


def _is_answered(path: Path) -> bool:
    """For the folder of an earlier release, whose times a copy may have lost."""
    with suppress(InputError, ValueError, sqlite3.Error):
        if path.suffix == ".csv":
            table = parse_table(path, read_text(path).text, lambda cells: "class" in cells)
            return table is None or any(table.column(table.header.index("class")))
        with closing(sqlite3.connect(path)) as layer:
            return bool(layer.execute("select 1 from suggestions where class != ''").fetchone())
    return True
