"""A sweep's tables, and their forms as Markdown, LaTeX and CSV. Users' text stays text in each."""

import re
from typing import NamedTuple

from hsijax.metrics import percent
from hsijax.metrics.multi_label import TITLES
from hsijax.splits import Split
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


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    left: int  # how many columns hold text; the rest hold numbers


def all_tables(result: SweepResult) -> list[Table]:
    tables = [scores(result), curves(result), comparisons(result), anova(result), recall(result)]
    tables.append(counts(result.counts))
    return [table for table in tables if table.rows]


def compared(result: SweepResult) -> str:
    return TITLES.get(result.scores[0], "OA")


def scores(result: SweepResult) -> Table:
    def spread(row: Row, key: str, scale: int, digits: int) -> str:
        known = (value for value in (row[key], row[f"{key}_deviation"]) if value is not None)
        return " ± ".join(f"{scale * value:.{digits}f}" for value in known) or "n/a"

    usual = {"oa": ("OA, %", 100, 1), "aa": ("AA, %", 100, 1), "kappa": ("Kappa", 1, 3)}
    columns = {key: (TITLES[key], 1, 4) for key in result.scores if key in TITLES} or usual
    rows = []
    for row in result.summary:
        cells = [spread(row, key, *form) for key, (_, *form) in columns.items()]
        reach = "n/a" if row["reach"] is None else f"{row['reach']:.0f}"
        cells += [reach, percent(row["within_reach"]), f"{row['diverged']} of {row['trials']}"]
        rows.append([row["method"], row["labels"], *cells])
    titles = [title for title, *_ in columns.values()]
    header = ["Method", "Labels", *titles, "Reach", "Test in reach, %", "Diverged"]
    return Table("Mean and deviation over the trials", header, rows, 2)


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
    return Table("Against as many random labels by class, paired", [*header, "Worth"], rows, 3)


def comparisons(result: SweepResult) -> Table:
    rows = []
    for c in result.comparisons(result.scores[0]):
        test = [f"{100 * c['difference']:+.2f}", str(c["pairs"]), f"{c['p']:.2g}"]
        rows.append([c["first"], c["second"], c["labels"], *test, f"{c['p_holm']:.2g}"])
    header = ["Method", "Against", "Labels", "Points", "Pairs", "p", "p, Holm"]
    return Table(f"Paired t-tests of {compared(result)}", header, rows, 3)


def anova(result: SweepResult) -> Table:
    tests = result.anova(result.scores[0])
    rows = [[test["labels"], f"{test['f']:.2f}", f"{test['p']:.2g}"] for test in tests]
    return Table(
        f"One-way ANOVA of {compared(result)} over the recipes", ["Labels", "F", "p"], rows, 1
    )


def recall(result: SweepResult) -> Table:
    rows = []
    for labels in result.groups:
        methods = [row for row in result.summary if row["labels"] == labels]
        for k, entry in enumerate(entry for entry in result.counts if entry["labels"] == labels):
            cells = [percent(m["recall"][k] if m["recall"] else None) for m in methods]
            rows.append([entry["name"], labels, *cells])
    header = ["Class", "Labels", *next(iter(result.groups.values()))]
    return Table("Mean recall of each class, %", header, rows, 2)


def counts(entries: list[Row]) -> Table:
    def span(least: int, most: int) -> str:
        return f"{least:,}" if least == most else f"{least:,} to {most:,}"

    rows = [[e["name"], e["labels"], *(span(*e[part]) for part in Split._fields)] for e in entries]
    header = ["Class", "Labels", "Training", "Validation", "Test"]
    return Table("Pixels of each class in a trial", header, rows, 2)


def markdown(table: Table) -> str:
    def line(cells: list[str]) -> str:
        escaped = (re.sub(r"([\\`*_\[\]|~$#])", r"\\\1", " ".join(cell.split())) for cell in cells)
        return f"| {' | '.join(escaped)} |".replace("&", "&amp;").replace("<", "&lt;")

    rule = "|---" * table.left + "|--:" * (len(table.header) - table.left) + "|"
    return "\n".join(
        [f"## {table.title}", "", line(table.header), rule, *map(line, table.rows), ""]
    )


def latex(table: Table) -> str:
    def line(cells: list[str]) -> str:
        plain = (filter(str.isprintable, " ".join(cell.split())) for cell in cells)
        escaped = ("".join(_LATEX.get(c, c) for c in cell) for cell in plain)
        return " & ".join(escaped) + r" \\"

    columns = "l" * table.left + "r" * (len(table.header) - table.left)
    body = [r"\hline", line(table.header), r"\hline", *map(line, table.rows), r"\hline"]
    return "\n".join(
        [f"% {table.title}", rf"\begin{{tabular}}{{{columns}}}", *body, r"\end{tabular}", ""]
    )


def trial_rows(result: SweepResult) -> list[list[object]]:
    """Those of ``trials.csv``, after its header."""
    ids = list(dict.fromkeys(entry["id"] for entry in result.counts))
    columns = list(dict.fromkeys([*_COLUMNS, *result.scores]))
    columns += ["wasted"] * bool(result.curves)
    rows = ([*map(row.get, columns), *row.get("recall", [None] * len(ids))] for row in result.rows)
    return [[*columns, *(f"recall_{k}" for k in ids)], *rows]
