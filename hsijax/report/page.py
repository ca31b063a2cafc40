"""``report.json``, and ``report.html``: one page that needs no other file."""

import json
from pathlib import Path

import numpy as np

from hsijax.graphics import charts
from hsijax.graphics.colours import hex_of
from hsijax.graphics.figures import as_text, count_colours
from hsijax.graphics.pages import render
from hsijax.manifests import Json
from hsijax.pipeline import Model
from hsijax.report.verdict import verdict
from hsijax.scene import MultiLabels
from hsijax.storage.versions import versions

REPORT_VERSION = 6
_RECORDED = ("labels", "choices", "features", "classifier", "estimate", "withheld", "library")


def write_report(folder: Path, model: Model, facts: Json, shown: Json) -> Json:
    """``facts`` are those of the run and its scenes, and only the page gets what is ``shown``."""
    report: Json = {
        "format_version": REPORT_VERSION,
        "recipe": {"name": model.recipe.name, **model.recipe.tree},
        "seed": model.seed,
        "versions": versions(),
        "stages": model.stages(),
        "temperature": model.temperature,
        **{key: model.record.get(key) for key in _RECORDED},
        **facts,
    }
    if isinstance(model.labels, MultiLabels):
        report["labels"] = model.record["labels"] | {"mixed": model.labels.mixed}
    report["verdict"] = verdict(report)
    shown["spectra"], shown["recipe_text"] = _spectra(model), json.dumps(report["recipe"], indent=2)
    shown["shades"] = [*map(hex_of, count_colours(len(facts.get("mixtures", ()))))]
    shown["pictures"] = {k: as_text(image) for k, image in shown.get("pictures", {}).items()}
    page = render(
        "hsijax.report", "scenes.html" if "scenes" in facts else "report.html", **report, **shown
    )
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")
    (folder / "report.json").write_text(json.dumps(report, indent=1), encoding="utf-8")
    return report


def _spectra(model: Model) -> Json | None:
    """The chart of each class's mean spectrum."""
    bands, means = model.bands, [np.array(m) for m in model.record.get("mean_spectra", [])]
    if not means:
        return None
    xs = bands.kept + 1.0 if bands.wavelengths is None else bands.wavelengths
    x, y = charts.Axis.over(xs, 70, 950), charts.Axis.over(np.concatenate(means), 300, 10)
    label = "Band" if bands.wavelengths is None else "Wavelength (nm)"
    paths = [charts.path(x, y, xs, mean, gaps=True) if mean.size else "" for mean in means]
    return {"x": x, "y": y, "label": label, "paths": paths}
