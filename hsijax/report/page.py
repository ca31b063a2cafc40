"""``report.html``: one page that needs no other file."""

import json
from functools import cache
from typing import Any

import jinja2
import numpy as np

from hsijax.io.colours import hex_of
from hsijax.metrics import percent
from hsijax.metrics.multi_label import TITLES, shown
from hsijax.pipeline import Model
from hsijax.report import charts
from hsijax.report.figures import count_colours


@cache
def _templates(package: str) -> jinja2.Environment:
    """A package's own templates, beside the parts that all pages share."""
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([*map(jinja2.PackageLoader, (package, "hsijax.report"))]),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(percent=percent, number=number, count="{:,}".format, shown=shown)
    environment.filters["distance"] = lambda ratio: "" if ratio is None else f"{ratio:,.1f}"
    environment.globals.update(zip=zip, Axis=charts.Axis, set_scores=TITLES)
    return environment


def render(package: str, template: str, /, **values: Any) -> str:
    return _templates(package).get_template(template).render(**values)


def number(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"
    return value if isinstance(value, str) else json.dumps(value)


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
