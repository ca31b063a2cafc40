"""HTML pages from templates. All pages share one frame and one set of filters."""

import json

import jinja2

from hsijax.graphics import charts
from hsijax.metrics import percent
from hsijax.metrics.multi_label import TITLES, shown


def render(package: str, template: str, /, **values: object) -> str:
    """One of a package's own templates, which may use the parts that all pages share."""
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([*map(jinja2.PackageLoader, (package, "hsijax.graphics"))]),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(percent=percent, number=number, count="{:,}".format, shown=shown)
    environment.filters["distance"] = lambda ratio: "" if ratio is None else f"{ratio:,.1f}"
    environment.globals.update(zip=zip, Axis=charts.Axis, set_scores=TITLES)
    return environment.get_template(template).render(**values)


def number(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"
    return value if isinstance(value, str) else json.dumps(value)
