"""A sweep as a paper's table: methods down, and data sets or amounts of labels across."""

from itertools import groupby
from typing import Literal, NamedTuple

from hsijax.sweeps.design import method_name, text_of
from hsijax.sweeps.results import Row, SweepResult
from hsijax.sweeps.tables import FORMS, latex_text, spread

LEVEL = 0.05  # from which Holm's p counts as a tie


class Cell(NamedTuple):
    text: str
    mark: Literal["best", "tie", ""] = ""


class PaperTable(NamedTuple):
    score: str
    caption: str
    names: list[str]  # of the columns that name a method: the recipe, and each axis of the grid
    spans: list[tuple[str, int]]  # the data sets above the amounts, if there are several of both
    columns: list[str]
    rows: list[list[Cell]]


def paper_table(result: SweepResult, score: str) -> PaperTable:
    """A method ties if Holm's correction of the paired t-tests does not part it from the best."""
    entries = {(e["data"], e["labels"], e["method"]): e for e in result.summary}
    places = list(dict.fromkeys(key[:2] for key in entries))
    p_values = {
        (c["data"], c["labels"], frozenset((c["first"], c["second"]))): c["p_holm"]
        for c in result.comparisons(score)
    }

    def cell(place: tuple[str, str], method: str) -> Cell:
        means = {
            k[2]: e[score] for k, e in entries.items() if k[:2] == place and e[score] is not None
        }
        text = spread(entries[*place, method], score)
        if method not in means:
            return Cell(text)
        best = (min if score == "hamming_loss" else max)(means, key=means.__getitem__)
        tied = p_values.get((*place, frozenset((best, method))), 0) >= LEVEL
        return Cell(text, "best" if means[method] == means[best] else "tie" if tied else "")

    def naming(row: Row) -> list[Cell]:
        name = method_name(row["recipe"], f"({row['way']})" if "way" in row else "")
        return [Cell(name), *(Cell("" if row[k] is None else text_of(row[k])) for k in result.axes)]

    methods = next(iter(result.groups.values())).items()
    rows = [naming(own[0]) + [cell(place, method) for place in places] for method, own in methods]
    short = [axis.rpartition(".")[2] for axis in result.axes]
    names = ["Method", *(short if len(set(short)) == len(short) else result.axes)]
    return PaperTable(score, _caption(result, score, places), names, *_headers(places), rows)


def _headers(places: list[tuple[str, str]]) -> tuple[list[tuple[str, int]], list[str]]:
    spans = [(data, len([*own])) for data, own in groupby(data for data, _ in places)]
    amounts = [labels for _, labels in places]
    if len(spans) == 1 and amounts[1:]:
        return [], amounts
    return ([], [data for data, _ in spans]) if len(set(amounts)) == 1 else (spans, amounts)


def _caption(result: SweepResult, score: str, places: list[tuple[str, str]]) -> str:
    data, amounts = (list(dict.fromkeys(own)) for own in zip(*places, strict=True))
    where = f" on {data[0]}" if len(data) == 1 else ""
    labels = "" if amounts[1:] or amounts == ["given"] else f", trained on {_spelled(amounts[0])}"
    start = f"{FORMS[score].title.replace(', %', ' in %')}{where}{labels}"
    if result.trials == 1:
        return f"{start}, from one trial. The best is in bold."
    sentences = [
        f"{start}: mean ± standard deviation over {result.trials} trials. The best is in bold.",
        "Underlined scores do not differ significantly from the best (paired t-test with Holm's "
        f"correction, at the level of {LEVEL:g}).",
    ]
    if "given" in amounts:
        sentences.append("On a given split, trials differ only in their seed.")
    if diverged := sum(entry["diverged"] for entry in result.summary):
        sentences.append(f"{diverged} fits diverged, and are left out.")
    return " ".join(sentences)


def _spelled(amount: str) -> str:
    return amount.replace("a class", "labels per class").replace("%", "% of each class")


def latex(table: PaperTable) -> str:
    """It needs no package."""
    commands = {"best": r"\textbf{%s}", "tie": r"\underline{%s}", "": "%s"}
    head = [[*map(latex_text, table.names + table.columns)]]
    if table.spans:
        spans = (rf"\multicolumn{{{n}}}{{c}}{{{latex_text(data)}}}" for data, n in table.spans)
        head.insert(0, [*[""] * len(table.names), *spans])
    body = [[commands[mark] % latex_text(text) for text, mark in row] for row in table.rows]
    head_lines, body_lines = ([" & ".join(row) + r" \\" for row in part] for part in (head, body))
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{latex_text(table.caption)}}}",
        rf"\label{{tab:{table.score.replace('_', '-')}}}",
        rf"\begin{{tabular}}{{{'l' * len(table.names)}{'c' * len(table.columns)}}}",
        *(r"\hline", *head_lines, r"\hline", *body_lines, r"\hline"),
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join([*lines, ""])
