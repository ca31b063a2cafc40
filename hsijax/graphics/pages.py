"""HTML pages from templates. All pages share one frame and one set of filters."""

import json
from collections.abc import Iterable
from itertools import pairwise

import jinja2

from hsijax.graphics import charts
from hsijax.graphics.units import area_text, area_unit
from hsijax.metrics import percent
from hsijax.metrics.multi_label import TITLES, shown

_GAP = 1  # between columns, in letters


def render(package: str, template: str, /, **values: object) -> str:
    """One of a package's own templates, which may use the parts that all pages share."""
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([*map(jinja2.PackageLoader, (package, "hsijax.graphics"))]),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(percent=percent, number=number, count="{:,}".format, shown=shown)
    environment.filters.update(area=area_text, in_columns=in_columns)
    environment.filters["distance"] = lambda ratio: "" if ratio is None else f"{ratio:,.1f}"
    environment.globals.update(zip=zip, Axis=charts.Axis, set_scores=TITLES, area_unit=area_unit)
    return environment.get_template(template).render(**values)


def in_columns(widths: Iterable[int], room: int) -> list[range]:
    """Cut a table's columns into runs that fit a printed page. Sizes count letters."""
    starts, used, widths = [0], 0, list(widths)
    for k, width in enumerate(widths):
        if used and used + width + _GAP > room:
            starts, used = [*starts, k], 0
        used += width + _GAP
    return [range(*ends) for ends in pairwise([*starts, len(widths)])]


def number(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"
    return value if isinstance(value, str) else json.dumps(value)
