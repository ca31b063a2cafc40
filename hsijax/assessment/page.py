"""What ``evaluate`` leaves in its folder: a page, and the same figures as JSON."""

import json
from pathlib import Path
from typing import Any

from hsijax.graphics.pages import render
from hsijax.storage.folder import output_folder
from hsijax.storage.versions import versions

FORMAT_VERSION = 1
PAGE, RECORD = "evaluation.html", "evaluation.json"


def write_evaluation(
    output: Path, scores: dict[str, Any], facts: dict[str, Any], *, overwrite: bool
) -> None:
    """``facts`` are the names of ``map`` and ``truth``, the ``command`` and the ``warnings``."""
    record = {"format_version": FORMAT_VERSION, **facts, "versions": versions(), **scores}
    page = render("hsijax.assessment", PAGE, scores=scores, versions=record["versions"], **facts)
    with output_folder(output, (PAGE, RECORD), overwrite=overwrite) as folder:
        (folder / PAGE).write_text(page, encoding="utf-8", errors="replace")
        (folder / RECORD).write_text(json.dumps(record, indent=1), encoding="utf-8")
