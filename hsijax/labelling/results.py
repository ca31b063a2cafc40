"""The results in the page's folder, and whether the labels have changed since."""

from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from hsijax.labelling.folder import LabelFolder
from hsijax.manifests import Json, stored_json
from hsijax.report.folders import REPORT


def results_in(folder: LabelFolder) -> Json | None:
    """The files' times tell their order, so that also holds in a later run of the page."""
    with suppress(OSError, KeyError):
        written = (folder.path / REPORT).stat().st_mtime_ns
        saved = (path.stat().st_mtime_ns for path in folder.rasters if path.exists())
        older = max(saved, default=0) >= written
        return _of_report(folder.path, written) | {"older": older}
    return None


@lru_cache(1)
def _of_report(folder: Path, written: int) -> Json:
    report = stored_json(folder / REPORT)
    command = report["command"] if report["command"].startswith("hsijax classify") else None
    failed = [row["error"] for row in report.get("scenes", ()) if "error" in row]
    return {
        "folder": str(folder),
        "command": command,
        "verdict": report["verdict"],
        "failed": failed,
    }
