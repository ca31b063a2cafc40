"""The trials behind the manual's tables, as a CSV for each, and the tables that they give.

A row is one ``method`` in one ``case`` under one ``seed``. Rows of a case and seed share a split.
"""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hsijax.recipes.recipe import recipe_names
from hsijax.sweeps import CONTROL
from hsijax.sweeps.significance import holm, paired_t_test

FOLDER = Path(__file__).parent
Row = dict[str, Any]
#: Each score's title, and the factor and digits with which it is shown.
SCORES = {
    "oa": ("OA", 100, 1),
    "aa": ("AA", 100, 1),
    "kappa": ("Kappa", 1, 3),
    "miou": ("mIoU", 100, 1),
    "estimated_aa": ("Estimated AA", 100, 1),
    "auroc": ("AUROC of novelty", 100, 1),
    "doubt_auroc": ("Of low confidence", 100, 1),
    "caught": ("Unknown pixels caught", 100, 1),
    "rejected": ("Known pixels rejected", 100, 1),
    "met": ("Met by a suggestion", 100, 1),
    "recall": ("Then mapped", 100, 1),
    "taken": ("Other pixels taken", 100, 1),
    "coverage": ("Coverage of OA", 100, 1),
    "width": ("Width of its interval", 100, 1),
    "share_coverage": ("Coverage of areas", 100, 1),
    "least_coverage": ("Of the worst class", 100, 1),
    "calibration_error": ("Calibration error", 1, 3),
    "hamming_loss": ("Hamming loss", 1, 4),
    "micro_auc": ("Micro AUC", 1, 4),
    "figure": ("Figure", 1, 3),
}


def write(path: Path, rows: Sequence[Row]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        names = list(dict.fromkeys(key for row in rows for key in row))
        writer = csv.DictWriter(file, names, lineterminator="\n")
        writer.writeheader()
        for row in rows:
            writer.writerow({k: f"{v:.5g}" if isinstance(v, float) else v for k, v in row.items()})


def read(name: str) -> list[Row]:
    with (FOLDER / f"{name}.csv").open(newline="", encoding="utf-8") as file:
        return [{key: text for key, text in row.items() if text} for row in csv.DictReader(file)]


def table(rows: Sequence[Row], score: str = "") -> str:
    """A line for each method and a column for each case, with any published figure beside it."""
    score = score or next(key for key in ("hamming_loss", "oa", "figure") if key in rows[0])
    methods = _distinct(rows, "method")
    columns = [["Method", *map(_title, methods)]]
    for case in _distinct(rows, "case"):
        columns.append([case, *(_cell(_values(rows, score, case, m), score) for m in methods)])
        known = {r["method"]: r.get("published", "") for r in rows if r["case"] == case}
        if any(known.values()):
            columns.append(["Published", *(str(known.get(m, "")) for m in methods)])
    return _markdown(columns)


def paired(rows: Sequence[Row]) -> str:
    """The OA of each method and its lead over the first, with Holm's p within each case."""
    first, *others = _distinct(rows, "method")
    columns = [["Method", *map(_title, [first, *others])]]
    for case in _distinct(rows, "case"):
        base, *rest = (_values(rows, "oa", case, method) for method in (first, *others))
        gaps = [_gaps(own, base) for own in rest]
        columns.append([case, *(_cell(own, "oa") for own in (base, *rest))])
        columns.append(["Lead", "", *(f"{100 * gap.mean():+.1f}" for gap in gaps)])
        columns.append(["p", "", *map(_p, holm([_p_value(gap) for gap in gaps]))])
    return _markdown(columns)


def card(rows: Sequence[Row]) -> str:
    """A line for each case and for their mean, with the first method's lead over each other."""
    cases, methods = _distinct(rows, "case"), _distinct(rows, "method")

    def by_case(method: str) -> list[dict[str, float]]:
        own = [_values(rows, "oa", case, method) for case in cases]
        return [*own, {seed: float(np.mean([one[seed] for one in own])) for seed in own[0]}]

    columns = [["Scene", *cases, "Mean"]]
    for method in methods:
        columns.append([_title(method), *(_cell(own, "oa") for own in by_case(method))])
        if method not in (methods[0], CONTROL):
            gaps = list(map(_gaps, by_case(methods[0]), by_case(method)))
            columns.append(["Lead", *(f"{100 * gap.mean():+.1f}" for gap in gaps)])
            columns.append(["p", *(_p(_p_value(gap)) for gap in gaps)])
    return _markdown(columns)


def scores(rows: Sequence[Row]) -> str:
    """A line for each case: every score of the first method, then the OA of the others."""
    cases, (first, *others) = _distinct(rows, "case"), _distinct(rows, "method")
    shown = [(SCORES[key][0], key, first) for key in SCORES if key in rows[0]]
    columns = [["Scene and labels", *cases]]
    for title, score, method in shown + [(f"{_title(m)}, OA", "oa", m) for m in others]:
        columns.append([title, *(_cell(_values(rows, score, c, method), score) for c in cases)])
    return _markdown(columns)


def leads(rows: Sequence[Row]) -> str:
    """A line for each scene: the first method's OA and AA, and its lead over the best other one."""
    first, *peers = _distinct(rows, "method")
    names, labellings = _parts_of_cases(rows)
    columns = [["Scene", *names, "Mean"]]

    def both(case: str, method: str) -> list[float]:
        return [_mean(rows, key, case, method) for key in ("oa", "aa")]

    for labelling in labellings:
        cases = [f"{name}: {labelling}" for name in names]
        means = 100 * np.array([[both(case, m) for case in cases] for m in (first, *peers)])
        own, lead = (
            np.vstack([x, x.mean(axis=0)]) for x in (means[0], means[0] - means[1:].max(0))
        )
        columns.append([labelling.capitalize(), *(f"{oa:.1f} ({aa:.1f})" for oa, aa in own)])
        columns.append(["Lead", *(f"{oa:+.1f} ({aa:+.1f})" for oa, aa in lead)])
    return _markdown(columns)


def estimates(rows: Sequence[Row]) -> str:
    """A line for each scene and for all, with how far the estimate and the confidence are off."""
    fits = [row for row in rows if "confidence" in row]

    def line(name: str, own: Sequence[Row]) -> list[str]:
        def column(key: str, among: Sequence[Row]) -> np.ndarray:
            return 100 * np.array([float(row[key]) for row in among])

        given = [row for row in own if "estimated_aa" in row]
        true, said, low, high = (column(k, given) for k in ("aa", "estimated_aa", "low", "high"))
        even = [100 * ("low" in row) for row in own if not row["case"].endswith("uneven")]
        gap = np.abs(column("confidence", own) - column("oa", own))
        held = 100 * ((low <= true) & (true <= high))
        values: list[Any] = [even, np.abs(said - true), said - true, held, high - low, gap]
        forms = zip(values, (".0f", ".1f", "+.1f", ".0f", ".0f", ".1f"), strict=True)
        return [name, *(f"{np.mean(own):{form}}" if len(own) else "" for own, form in forms)]

    titles = [
        "Scene",
        "Given, %",
        "Error",
        "Bias",
        "Holds the truth, %",
        "Width",
        "Confidence's error",
    ]
    names = _parts_of_cases(rows)[0]
    lines = [line(n, [row for row in fits if row["case"].startswith(f"{n}: ")]) for n in names]
    return _markdown([*map(list, zip(titles, *lines, line("All", fits), strict=True))])


def _parts_of_cases(rows: Sequence[Row]) -> list[list[str]]:
    """The scenes and the labellings, of cases such as ``Potsdam: points``."""
    pairs = (case.split(": ") for case in _distinct(rows, "case"))
    return [list(dict.fromkeys(part)) for part in zip(*pairs, strict=True)]


def answers(rows: Sequence[Row]) -> str:
    """A line for each case, with the answers that each trial took."""
    lines = [["Start", "Answers, median", "In each trial", "Skips, %", "AA at the end"]]
    for case in _distinct(rows, "case"):
        counts, skips = ([*_values(rows, k, case, "auto").values()] for k in ("answers", "skips"))
        each = ", ".join(f"{count:.0f}" for count in sorted(counts))
        share, aa = 100 * sum(skips) / sum(counts), 100 * _mean(rows, "aa", case, "auto")
        lines.append([case, f"{np.median(counts):.0f}", each, f"{share:.0f}", f"{aa:.1f}"])
    return _markdown([*map(list, zip(*lines, strict=True))])


def averages(rows: Sequence[Row], by: str = "case") -> str:
    """A line for each case, or each value of the column ``by``, with means over all its trials.

    One method gets a column for each score. Several get one each, with OA and, in brackets, AA.
    """
    lines, methods = _distinct(rows, by), _distinct(rows, "method")

    def mean(line: str, method: str, score: str) -> str:
        own = (row for row in rows if (row[by], row["method"]) == (line, method) and score in row)
        values = [100 * float(row[score]) for row in own]
        return f"{np.mean(values):.1f}" if values else ""

    def both(line: str, method: str) -> str:
        return (oa := mean(line, method, "oa")) and f"{oa} ({mean(line, method, 'aa')})"

    if methods[1:] and "aa" in rows[0]:
        columns = [[method, *(both(line, method) for line in lines)] for method in methods]
    else:
        shown = [key for key in SCORES if any(key in row for row in rows)]
        columns = [[SCORES[k][0], *(mean(line, methods[0], k) for line in lines)] for k in shown]
    return _markdown([[by.title(), *lines], *columns])


def _mean(rows: Sequence[Row], score: str, case: str, method: str) -> float:
    return float(np.mean([*_values(rows, score, case, method).values()]))


def _distinct(rows: Sequence[Row], key: str) -> list[str]:
    return sorted(dict.fromkeys(row[key] for row in rows), key=lambda name: name == CONTROL)


def _values(rows: Sequence[Row], score: str, case: str, method: str) -> dict[str, float]:
    """By seed. A trial that diverged has no score."""
    own = (row for row in rows if (row["case"], row["method"]) == (case, method) and score in row)
    return {str(row["seed"]): float(row[score]) for row in own}


def _gaps(a: dict[str, float], b: dict[str, float]) -> np.ndarray:
    return np.array([a[seed] - b[seed] for seed in a if seed in b])


def _p_value(gaps: np.ndarray) -> float:
    return 1.0 if (p := paired_t_test(gaps)[1]) is None else p


def _cell(by_seed: dict[str, float], score: str) -> str:
    _, factor, digits = SCORES[score]
    values = factor * np.array(list(by_seed.values()))
    if not len(values):
        return ""
    spread = f" ± {values.std(ddof=1):.{digits}f}" if np.ptp(values) and score == "oa" else ""
    return f"{values.mean():.{digits}f}{spread}"


def _p(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"{p:.2g}"


def _title(method: str) -> str:
    if method == CONTROL:
        return "Position alone"
    return f"`{method}`" if method in recipe_names() else method


def _markdown(columns: list[list[str]]) -> str:
    header, *lines = (f"| {' | '.join(cells)} |" for cells in zip(*columns, strict=True))
    return "\n".join([header, "|---" * len(columns) + "|", *lines])
