"""``report.html``: one page that needs no other file."""

import json
from typing import Any

import numpy as np

from hsijax.graphics import charts
from hsijax.graphics.colours import hex_of
from hsijax.graphics.figures import count_colours
from hsijax.graphics.pages import render
from hsijax.pipeline import Model


def render_report(template: str, report: dict[str, Any], model: Model, **values: Any) -> str:
    bands, means = model.bands, [np.array(m) for m in model.record.get("mean_spectra", [])]
    xs = bands.kept + 1.0 if bands.wavelengths is None else bands.wavelengths
    spectra = None
    if means:
        x, y = charts.Axis.over(xs, 70, 950), charts.Axis.over(np.concatenate(means), 300, 10)
        label = "Band" if bands.wavelengths is None else "Wavelength (nm)"
        paths = [charts.path(x, y, xs, mean, gaps=True) if mean.size else "" for mean in means]
        spectra = {"x": x, "y": y, "label": label, "paths": paths}
    return render(
        "hsijax.report",
        template,
        **report,
        **values,
        spectra=spectra,
        shades=list(map(hex_of, count_colours(len(report.get("mixtures", ()))))),
        recipe_text=json.dumps(report["recipe"], indent=2),
    )
