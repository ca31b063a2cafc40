"""A sweep's tables, and their forms as Markdown, LaTeX and CSV. Users' text stays text in each."""

import re
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from hsijax.metrics import percent
from hsijax.metrics.multi_label import TITLES
from hsijax.splits import Split
from hsijax.sweeps.design import text_of
from hsijax.sweeps.results import Row, SweepResult

_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
}
_COLUMNS = ["recipe", "trial", "oa", "aa", "kappa", "status", "setting", "labels", "seed"]
_COLUMNS += ["train", "validation", "test", "reach", "within_reach", "chosen"]
_COLUMNS += ["data", "per_class", "fraction", "miou"]
_place = itemgetter("data", "labels")


class Form(NamedTuple):
    """How a score is shown."""

    title: str
    factor: int = 1
    digits: int = 4


FORMS = {"oa": Form("OA, %", 100, 1), "aa": Form("AA, %", 100, 1), "kappa": Form("Kappa", 1, 3)}
FORMS |= {"miou": Form("mIoU, %", 100, 1)} | {key: Form(title) for key, title in TITLES.items()}


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    left: int  # how many columns hold text; the rest hold numbers


def all_tables(result: SweepResult) -> list[Table]:
    tables = [scores(result), curves(result), comparisons(result), anova(result)]
    tables += [recall(result), iou(result), counts(result.counts)]
    return [table for table in tables if table.rows]


def compared(result: SweepResult) -> str:
    return FORMS[result.scores[0]].title.removesuffix(", %")


def shown_scores(result: SweepResult) -> list[str]:
    return list(TITLES if result.multi_label else result.scores)


def spread(entry: Row, score: str) -> str:
    """The mean and deviation in an entry of the summary."""
    _, factor, digits = FORMS[score]
    known = (value for value in (entry[score], entry[f"{score}_deviation"]) if value is not None)
    return " ± ".join(f"{factor * value:.{digits}f}" for value in known) or "n/a"


def _by_data(table: Table, entries: list[Row], several: bool) -> Table:
    """With a first column for the data set of each row's entry, if there are ``several``."""
    if not several:
        return table
    rows = [[entry["data"], *row] for entry, row in zip(entries, table.rows, strict=True)]
    return Table(table.title, ["Data", *table.header], rows, table.left + 1)


def scores(result: SweepResult) -> Table:
    keys, rows = shown_scores(result), []
    for row in result.summary:
        cells = [spread(row, key) for key in keys]
        reach = "n/a" if row["reach"] is None else f"{row['reach']:.0f}"
        cells += [reach, percent(row["within_reach"]), f"{row['diverged']} of {row['trials']}"]
        rows.append([row["method"], row["labels"], *cells])
    titles = [FORMS[key].title for key in keys]
    header = ["Method", "Labels", *titles, "Reach", "Test in reach, %", "Diverged"]
    table = Table("Mean and deviation over the trials", header, rows, 2)
    return _by_data(table, result.summary, len(result.data) > 1)


def curves(result: SweepResult) -> Table:
    def scored(row: Row, key: str) -> list[str]:
        lead, p = row[f"{key}_lead"], row[f"{key}_p"]
        test = ["n/a" if lead is None else f"{100 * lead:+.1f}", "n/a" if p is None else f"{p:.2g}"]
        return [percent(row[key]), *test]

    rows = []
    for row in result.curves:
        ends = percent(row["wasted"]), f"{row['matched']:.1f}x" if row["matched"] else "n/a"
        names = row["method"], row["way"], row["labels"]
        rows.append([*names, *scored(row, "oa"), *scored(row, "aa"), *ends])
    header = ["Method", "Added", "Labels", "OA, %", "Lead", "p", "AA, %", "Lead", "p", "Wasted, %"]
    table = Table("Against as many random labels by class, paired", [*header, "Worth"], rows, 3)
    return _by_data(table, result.curves, len(result.data) > 1)


def comparisons(result: SweepResult) -> Table:
    tests, rows = result.comparisons(result.scores[0]), []
    for c in tests:
        test = [f"{100 * c['difference']:+.2f}", str(c["pairs"]), f"{c['p']:.2g}"]
        rows.append([c["first"], c["second"], c["labels"], *test, f"{c['p_holm']:.2g}"])
    header = ["Method", "Against", "Labels", "Points", "Pairs", "p", "p, Holm"]
    table = Table(f"Paired t-tests of {compared(result)}", header, rows, 3)
    return _by_data(table, tests, len(result.data) > 1)


def anova(result: SweepResult) -> Table:
    tests = result.anova(result.scores[0])
    rows = [[test["labels"], f"{test['f']:.2f}", f"{test['p']:.2g}"] for test in tests]
    title = f"One-way ANOVA of {compared(result)} over the recipes"
    return _by_data(Table(title, ["Labels", "F", "p"], rows, 1), tests, len(result.data) > 1)


def recall(result: SweepResult) -> Table:
    return _by_class(result, "recall", "Mean recall of each class, %")


def iou(result: SweepResult) -> Table:
    return _by_class(result, "iou", "Mean IoU of each class, %")


def _by_class(result: SweepResult, key: str, title: str) -> Table:
    rows, entries = [], result.counts if key in result.summary[0] else []
    for place, classes in groupby(entries, _place):
        methods = [row for row in result.summary if _place(row) == place]
        for k, entry in enumerate(classes):
            cells = [percent(m[key][k] if m[key] else None) for m in methods]
            rows.append([entry["name"], entry["labels"], *cells])
    header = ["Class", "Labels", *next(iter(result.groups.values()))]
    return _by_data(Table(title, header, rows, 2), entries, len(result.data) > 1)


def counts(entries: list[Row]) -> Table:
    def span(least: int, most: int) -> str:
        return f"{least:,}" if least == most else f"{least:,} to {most:,}"

    rows = [[e["name"], e["labels"], *(span(*e[part]) for part in Split._fields)] for e in entries]
    header = ["Class", "Labels", "Training", "Validation", "Test"]
    table = Table("Pixels of each class in a trial", header, rows, 2)
    return _by_data(table, entries, len({entry["data"] for entry in entries}) > 1)


def markdown(table: Table) -> str:
    def line(cells: list[str]) -> str:
        escaped = (re.sub(r"([\\`*_\[\]|~$#])", r"\\\1", " ".join(cell.split())) for cell in cells)
        return f"| {' | '.join(escaped)} |".replace("&", "&amp;").replace("<", "&lt;")

    rule = "|---" * table.left + "|--:" * (len(table.header) - table.left) + "|"
    return "\n".join(
        [f"## {table.title}", "", line(table.header), rule, *map(line, table.rows), ""]
    )


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(c, c) for c in filter(str.isprintable, " ".join(text.split())))


def latex(table: Table) -> str:
    def line(cells: list[str]) -> str:
        return " & ".join(map(latex_text, cells)) + r" \\"

    columns = "l" * table.left + "r" * (len(table.header) - table.left)
    body = [r"\hline", line(table.header), r"\hline", *map(line, table.rows), r"\hline"]
    return "\n".join(
        [f"% {table.title}", rf"\begin{{tabular}}{{{columns}}}", *body, r"\end{tabular}", ""]
    )


def trial_rows(result: SweepResult) -> list[list[object]]:
    """Those of ``trials.csv``, after its header."""
    classes = {place: [e["id"] for e in own] for place, own in groupby(result.counts, _place)}
    ids = sorted({entry["id"] for entry in result.counts})
    columns = list(dict.fromkeys([*_COLUMNS, *result.scores, *result.axes]))
    columns += ["wasted"] * bool(result.curves)
    columns += [f"{key}_{k}" for key in ("recall", "iou") for k in ids]

    def cells(row: Row) -> list[object]:
        for key in ("recall", "iou"):
            pairs = zip(classes[_place(row)], row.get(key, ()), strict=False)
            row = row | {f"{key}_{k}": value for k, value in pairs}
        values = map(row.get, columns)
        return [text_of(own) if isinstance(own, list | dict | bool) else own for own in values]

    return [[*columns], *map(cells, result.rows)]
