"""The files of a run that has no record: an earlier release's, or a copy without hidden files."""

from pathlib import Path

from hsijax.manifests import Json, stored_json
from hsijax.places import Place, is_local

_MODEL = ("manifest.json", "arrays/**/*")
_MAPS = (
    "map.tif", "map.tif.aux.xml", "probabilities.tif", "confidence.tif", "novelty.tif", "map.png",
    "map_north_up.tif", "map_north_up.tif.aux.xml", "geolocation.tif", "suggestions.csv",
    "suggestions.gpkg", "trained_pixels.npy",
)  # fmt: skip
_BY_FLAG = {"map.gpkg": "--polygons", "map.img": "--envi", "map.hdr": "--envi"}
_SPLITS = tuple(f"splits/*/[0-9]*-{role}.npz" for role in ("train", "validation", "test"))
# By marker: a key that only hsijax's file has, and the patterns of the run's other files.
_LAYOUTS = {
    "manifest.json": ("hsijax", _MODEL),
    "report.json": ("stages", ("report.html", "model/.hsijax-*", *(f"model/{n}" for n in _MODEL))),
    "scene.json": ("stamp", ()),
    "sweep.json": ("rows", ("trials.csv", "summary.md", "summary.tex", "report.html", *_SPLITS)),
    "unfinished/settings.json": ("cube_checksum", ()),
    "evaluation.json": ("truth", ("evaluation.html",)),
    "compiled.json": ("slice", ()),
    "pretrain.json": ("cubes", ()),
}
_SLACK = 2  # seconds: some disks keep times no finer


def unrecorded_files(folder: Place, marker: str) -> dict[str, bool]:
    """Those that have the run's names, and whether each is as old as the run's last file."""
    key, patterns = _LAYOUTS.get(marker, ("", ()))
    if not key or not {key, "format_version"} <= (stored := stored_json(folder / marker)).keys():
        return {}
    if marker == "pretrain.json":
        return _of_pretraining(folder)
    last = folder / marker
    if marker in ("report.json", "scene.json"):
        patterns += () if "scenes" in stored else (*_MAPS, *_exports(last, stored))
        patterns += ("areas.csv",) * ("scenes" in stored or stored["format_version"] > 5)
    files = {path for pattern in patterns for path in folder.glob(pattern) if path.is_file()}
    return {p.relative_to(folder).as_posix(): _is_as_old(p, last) for p in sorted({last, *files})}


def _exports(marker: Path, stored: Json) -> list[str]:
    """Those that the command asked for. Without one, those that came into the folder with it."""
    if "command" in stored:
        return [name for name, flag in _BY_FLAG.items() if flag in stored["command"].split()]
    present = (path for path in map(marker.with_name, _BY_FLAG) if path.exists())
    return [p.name for p in present if p.stat().st_ctime < marker.stat().st_ctime + _SLACK]


def _of_pretraining(folder: Place) -> dict[str, bool]:
    """Its marker is written at each start, and ``weights.json`` at the end."""
    first, last = folder / "pretrain.json", folder / "weights.json"
    names = [first.name, "history.csv"]
    if finished := "sha256" in stored_json(last):
        names += ["loss.png", "reconstructions.png", "weights.npz", last.name]
    ended = finished and is_local(folder) and first.stat().st_mtime <= last.stat().st_mtime
    return {n: not ended or _is_as_old(folder / n, last) for n in names if (folder / n).exists()}


def _is_as_old(path: Path, last: Path) -> bool:
    """A GIS writes to a legend unasked, so its time says nothing."""
    return path.name.endswith(".aux.xml") or path.stat().st_mtime < last.stat().st_mtime + _SLACK
