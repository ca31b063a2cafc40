"""A finished sweep, and the statistics that follow from its trials."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import combinations
from pathlib import Path

import numpy as np

from hsijax.errors import unknown
from hsijax.manifests import Json, manifest_at
from hsijax.metrics.multi_label import TITLES
from hsijax.sweeps import significance
from hsijax.sweeps.design import CONTROL, method_name
from hsijax.sweeps.migrations import current_rows, current_settings

FORMAT_VERSION = 3
MANIFEST = "sweep.json"
RESULT_NAMES = ("splits", "trials.csv", "summary.md", "summary.tex", "report.html", MANIFEST)
SCORES = ("oa", "aa", "kappa")

Row = Json


@dataclass(frozen=True, repr=False)
class SweepResult:
    """``rows`` has an entry for each data set, amount of labels, trial, recipe and grid point."""

    scene: str  # the names of all its data sets
    trials: int
    settings: Json
    counts: list[Row]  # the fewest and most pixels of each class in each part of the splits
    rows: list[Row]
    warnings: list[str]
    versions: dict[str, str]
    command: str = ""

    @cached_property
    def multi_label(self) -> bool:
        return any("hamming_loss" in row for row in self.rows)

    @property
    def data(self) -> list[str]:
        """The names of its data sets."""
        return list(self.settings["data"])

    @property
    def axes(self) -> list[str]:
        """The keys of the grid. Every row has each, with ``None`` if its recipe lacks it."""
        return self.settings["axes"]

    @cached_property
    def scores(self) -> tuple[str, ...]:
        """The scores that the rows hold. Tables and pictures compare the first: mIoU for chips."""
        usual = (*TITLES, *SCORES) if self.multi_label else SCORES
        if any(row.get("miou", 0) is None for row in self.rows):  # from an earlier release
            return usual
        chips = all(own["split"].endswith("chips") for own in self.settings["data"].values())
        return ("miou", *usual) if chips else (*usual, "miou")

    def of(self, data: str) -> "SweepResult":
        """The part on one data set. Holm's correction then covers only the tests of that part."""
        if data not in self.data:
            raise unknown("data set", data, self.data)
        counts, rows = ([r for r in own if r["data"] == data] for own in (self.counts, self.rows))
        settings = self.settings | {"data": {data: self.settings["data"][data]}}
        return replace(self, scene=data, settings=settings, counts=counts, rows=rows)

    @cached_property
    def groups(self) -> dict[str, dict[str, list[Row]]]:
        """Rows by amount of labels, then by method: a recipe with its grid point.

        With several data sets, the first key is as in ``"salinas, 15 a class"``.
        """
        groups: dict[str, dict[str, list[Row]]] = {}
        several = len(self.data) > 1
        for row in self.rows:
            group = f"{row['data']}, " * several + row["labels"]
            method = method_name(row["recipe"], row["setting"])
            groups.setdefault(group, {}).setdefault(method, []).append(row)
        return groups

    @property
    def _placed(self) -> Iterator[tuple[Row, dict[str, list[Row]]]]:
        """Each group, after its data set and amount of labels."""
        for methods in self.groups.values():
            yield {key: methods[CONTROL][0][key] for key in ("data", "labels")}, methods

    @cached_property
    def summary(self) -> list[Row]:
        """Means and sample deviations over the trials that did not diverge, and how many did."""
        summary = []
        for place, methods in self._placed:
            for method, rows in methods.items():
                finished = [row for row in rows if row["status"] == "ok"]
                entry: Row = place | {"method": method, "trials": len(rows)}
                entry |= {key: rows[0][key] for key in ("recipe", *self.axes)}
                entry["diverged"] = len(rows) - len(finished)
                for key in (*self.scores, "train", "reach", "within_reach"):
                    entry[key], entry[f"{key}_deviation"] = _moments(
                        [row.get(key) for row in finished]
                    )
                for key in ("recall", "iou")[: 1 + ("miou" in self.scores)]:
                    columns = zip(*(row[key] for row in finished), strict=True)
                    entry[key] = [_moments(column)[0] for column in columns]
                summary.append(entry)
        return summary

    def comparisons(self, score: str = "oa") -> list[Row]:
        """A paired t-test for each two methods, with Holm's correction over all of them."""
        tests: list[Row] = []
        for place, methods in self._placed:
            for (first, a), (second, b) in combinations(methods.items(), 2):
                t, p = significance.paired_t_test(gaps := _gaps(a, b, score))
                if p is not None:
                    pair = place | {"first": first, "second": second, "pairs": len(gaps)}
                    tests.append(pair | {"difference": float(gaps.mean()), "t": t, "p": p})
        corrected = significance.holm([test["p"] for test in tests])
        return [test | {"p_holm": p} for test, p in zip(tests, corrected, strict=True)]

    @cached_property
    def curves(self) -> list[Row]:
        """Each learning curve's paired lead over random labels by class, and its wasted questions.

        ``matched`` is how many times as many of those random labels reach its OA, read between the
        amounts of the sweep. It is ``None`` beyond them.
        """
        found = []
        for place, methods in self._placed:
            for method, rows in methods.items():
                if "way" not in rows[0]:
                    base = method
                    continue
                entry: Row = place | {"method": base, "way": rows[0]["way"]}
                for key in ("oa", "aa"):
                    gaps = _gaps(rows, methods[base], key)
                    entry[key] = _moments([row.get(key) for row in rows])[0]
                    entry[f"{key}_lead"] = _moments(gaps)[0]
                    entry[f"{key}_p"] = significance.paired_t_test(gaps)[1]
                entry["wasted"] = float(np.mean([r["wasted"] / len(r["asked"]) for r in rows]))
                found.append(entry | {"matched": self._matched(base, entry["oa"], **place)})
        return found

    def _matched(self, method: str, oa: float | None, data: str, labels: str) -> float | None:
        entries = (e for e in self.summary if (e["data"], e["method"]) == (data, method))
        own = {entry["labels"]: entry for entry in entries if entry["oa"]}
        reached = np.maximum.accumulate([entry["oa"] for entry in own.values()])
        if oa is None or labels not in own or not reached[0] <= oa <= reached[-1]:
            return None
        needed = np.interp(oa, reached, np.log([entry["train"] for entry in own.values()]))
        return float(np.exp(needed) / own[labels]["train"])

    def anova(self, score: str = "oa") -> list[Row]:
        """Over the recipes at each amount of labels. The control is no rival, so it is left out."""
        tests = []
        for place, methods in self._placed:
            rivals = (rows for name, rows in methods.items() if name != CONTROL)
            groups = [np.array([r[score] for r in v if r.get(score) is not None]) for v in rivals]
            if found := significance.anova(groups):
                tests.append(place | {"f": found[0], "p": found[1]})
        return tests

    def to_json(self) -> str:
        tests: Row = {"comparisons": {score: self.comparisons(score) for score in self.scores}}
        tests["anova"] = {score: self.anova(score) for score in self.scores}
        tests |= {"curves": self.curves}
        return json.dumps(
            {"format_version": FORMAT_VERSION, **asdict(self), "summary": self.summary, **tests}
        )

    def __repr__(self) -> str:
        return f"SweepResult({self.scene!r}, {self.trials} trials, {len(self.summary)} rows)"


def load_sweep(folder: str | Path) -> SweepResult:
    """Read a finished sweep from its folder."""
    remedy = "Give the folder of a finished sweep, or run it again with `overwrite=True`."
    with manifest_at(Path(folder) / MANIFEST, "", FORMAT_VERSION, "The sweep", remedy) as stored:
        stored["settings"] = settings = current_settings(stored["settings"], stored["scene"])
        stored["rows"] = current_rows(stored["rows"], settings)
        stored["counts"] = [{"data": stored["scene"]} | entry for entry in stored["counts"]]
        return SweepResult(**{name: stored[name] for name in SweepResult.__dataclass_fields__})


def _gaps(a: list[Row], b: list[Row], score: str) -> np.ndarray:
    both = ((x.get(score), y.get(score)) for x, y in zip(a, b, strict=True))
    return np.array([x - y for x, y in both if x is not None and y is not None])


def _moments(values: Iterable[float | None]) -> tuple[float | None, float | None]:
    known = np.array([value for value in values if value is not None])
    deviation = float(known.std(ddof=1)) if len(known) > 1 else None
    return float(known.mean()) if len(known) else None, deviation
