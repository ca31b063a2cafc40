"""Everything that a sweep leaves in its folder."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from hsijax.splits import Split
from hsijax.sweeps import tables
from hsijax.sweeps.page import render_sweep
from hsijax.sweeps.results import MANIFEST, SweepResult


def write_sweep(
    folder: Path, result: SweepResult, splits: Iterable[tuple[str, int, Split]]
) -> None:
    """``splits`` yields the amount of labels, the trial and its split."""
    every = tables.all_tables(result)
    texts = {
        "trials.csv": tables.trials_csv(result),
        "summary.md": "\n".join(map(tables.markdown, every)),
        "summary.tex": "\n".join(map(tables.latex, every)),
        "report.html": render_sweep(result),
        MANIFEST: result.to_json(),
    }
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8", errors="replace")
    for labels, trial, split in splits:
        place = folder / "splits" / labels.replace("%", "percent").replace(" ", "-")
        place.mkdir(parents=True, exist_ok=True)
        for role, part in split._asdict().items():
            if part is not None:  # each a label raster that `classify` and `evaluate` read
                raster = part.to_array(fill=-1 if 0 in part.ids else 0)
                np.savez_compressed(place / f"{trial:04d}-{role}.npz", labels=raster)
