"""From a filled-in check sample to the accuracy of a map, and the areas of its classes."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from hsijax.assessment.random_sample import count_classes
from hsijax.assessment.sample_file import Answers
from hsijax.errors import InputError, listing, warn
from hsijax.io.labels.class_ids import answered_ids
from hsijax.io.labels.options import LabelOptions
from hsijax.manifests import Json
from hsijax.metrics.evaluation import class_ids
from hsijax.metrics.single_label import defined, score, summarize
from hsijax.metrics.stratified import Ratio, stratified_estimates
from hsijax.report.areas import PixelAreas
from hsijax.scene import Scene
from hsijax.scene.classes import NO_CLASS, class_number, name_key


def score_sample(
    class_map: Scene,
    answers: Answers,
    *,
    trained: Iterable[int] = (),
    unlabelled: Sequence[float | str] | None = None,
    pixel_size: str | None = None,
) -> Json:
    """The usual scores, weighted by area, and under ``sample`` the intervals and the areas.

    Args:
        trained: The pixels that the map was trained on, by their place in reading order.
        unlabelled: The answers that mean none, in place of 0.
        pixel_size: For the areas of a map that has no place, such as ``"0.3mm"``.
    """
    sample, totals = answers.sample, sum(count_classes(class_map).values(), Counter[int]())
    zero = class_map.class_zero or 0 in sample.sizes
    totals = Counter({k: n for k, n in totals.items() if k > 0 or (zero and k == 0)})
    options = LabelOptions(unlabelled=tuple(unlabelled or ()) or ((-1,) if zero else None))
    reference, names = _reference(class_map, answers, sorted({*totals, *sample.sizes}), options)
    values = class_map.read_pixels(sample.rows, sample.cols, dtype=np.float64)[:, 0]
    _refuse_other_numbers(class_map, answers, reference, values)
    reasons = {
        "blank": reference == NO_CLASS,
        "trained": np.isin(sample.rows * class_map.cols + sample.cols, [*trained]),
        "unmapped": np.isnan(values),
    }
    used, left_out = np.ones(len(values), bool), {}
    for reason, hit in reasons.items():
        left_out[reason], used = int((hit & used).sum()), used & ~hit
    left_out["blank"] += answers.points - len(values)
    left_out["foreign"] = answers.foreign
    _warn_of_left_out(answers, class_map, left_out, int(used.sum()))

    sizes = _with_lost_strata(answers, totals)
    ids, pixels = np.array([*sizes]), np.array([*sizes.values()])
    strata, mapped = np.searchsorted(ids, sample.strata[used]), class_ids(class_map, values[used])
    reference, points = reference[used], np.bincount(strata, minlength=len(ids))
    classes = np.union1d(reference, np.array([*totals], int))

    def name_of(class_id: int) -> str:
        return names.get(class_id, f"class {class_id}" if class_id >= 0 else "those now missing")

    thin = ids[points < np.minimum(pixels, 2)].tolist()
    if thin:
        warn(
            f"In {answers.name}, these strata have fewer than two answers: "
            f"{listing(map(name_of, thin), 50)}. The intervals are widened for that, and a stratum "
            "with none is missing from the figures. Fill in more of their points."
        )
    of_classes, of_points, placed = _areas(
        class_map, PixelAreas(class_map, pixel_size), totals, sample.rows[used], sample.cols[used]
    )
    means = np.array([of_points[strata == k if n else ...].mean() for k, n in enumerate(points)])
    # The strata's areas are known if the sample was drawn from this map. Otherwise the points tell.
    exact = all(totals.get(k) == size for k, size in sizes.items())
    areas = np.array([of_classes[k] for k in sizes]) if exact else means * pixels
    scaled, relative = areas * pixels.sum() / areas.sum(), of_points / means[strata]
    found = stratified_estimates(mapped, reference, strata, scaled, classes, relative)
    details = {
        "points": answers.points,
        "answers": len(reference),
        "left_out": left_out,
        "strata": [
            {"id": k, "pixels": sizes[k], "answers": n}
            for k, n in zip(sizes, points.tolist(), strict=True)
        ],
        "thin_strata": thin,
        "pixels": answers.pixels,
        "oa": found.oa.value,
        "oa_error": found.oa.error,
        "oa_interval": [found.oa.low, found.oa.high],
        "classes": classes.tolist(),
        "mapped_shares": [
            of_classes.get(k, 0) / sum(of_classes.values()) for k in classes.tolist()
        ],
        **_columns("shares", "share", found.shares),
        **_columns("hectares", "hectare", found.shares, areas.sum() if placed else None),
        **_columns("users_accuracies", "users", found.users),
        **_columns("producers_accuracies", "producers", found.producers),
    }
    if totals.total() != answers.pixels:
        warn(
            f"{answers.name} was drawn from {answers.pixels:,} pixels, and {class_map.name} gives "
            f"a class to {totals.total():,}. The figures are for those that it was drawn from."
        )
    weights = relative * scaled[strata] / points[strata]
    # The rates are by area, and the counts by point.
    scores = summarize(reference, mapped, classes, weights=weights / weights.mean())
    counted = score(reference, mapped, classes)
    scores["support"] = counted.support.astype(int).tolist()
    scores["confusion"] = counted.confusion[:, :-1].astype(int).tolist()
    scores["intervals"]["oa"] = details["oa_interval"]
    scores |= {"names": list(map(name_of, classes.tolist())), "unmapped": left_out["unmapped"]}
    return scores | {"sample": details}


def _areas(
    class_map: Scene, areas: PixelAreas, totals: Counter[int], rows: np.ndarray, cols: np.ndarray
) -> tuple[dict[int, float], np.ndarray, bool]:
    """Of each class and each point, and whether they are in hectares. Or else they are pixels."""
    if areas.uniform is not None:
        placed = bool(np.isfinite(areas.uniform))
        each = areas.uniform if placed else 1
        return {k: n * each for k, n in totals.items()}, np.full(len(rows), each), placed
    of_classes, of_points = dict.fromkeys(totals, 0.0), np.zeros(len(rows))
    for window in class_map.window.blocks(256, 4096):
        values, own = class_map.read(window, dtype=np.float64)[..., 0], areas.of(window)
        for class_id in totals:
            of_classes[class_id] += own[values == class_id].sum()
        inside = window.holds(rows, cols)
        of_points[inside] = own[rows[inside] - window.row, cols[inside] - window.col]
    return of_classes, of_points, True


def _reference(
    class_map: Scene, answers: Answers, mapped: list[int], options: LabelOptions
) -> tuple[np.ndarray, dict[int, str]]:
    known = {k: f"class {k}" for k in mapped} | dict(class_map.class_names)
    ids, names = answered_ids(answers.name, answers.cells, options._replace(known=known))
    new = {k: name for k, name in names.items() if k not in known}
    if new and not np.isin(ids, [*known]).any():
        raise InputError(
            f"No answer in {answers.name}, such as '{next(iter(new.values()))}', is a class of "
            f"{class_map.name}. Give its ids or its names: {listing(known.values())}."
        )
    if strangers := sorted({*ids.tolist()} - {*known, NO_CLASS}):
        warn(
            f"{answers.name} has answers that are no class of {class_map.name}: "
            f"{listing(new.get(k, k) for k in strangers)}. The map is wrong there. If one is a "
            "slip of the pen, correct it."
        )
    return ids, known | new


def _refuse_other_numbers(
    class_map: Scene, answers: Answers, reference: np.ndarray, mapped: np.ndarray
) -> None:
    """A map's made-up ids may be answers, as its legend shows them. Another list's codes may not.

    Those show as a number that the map lacks, or by agreeing far better once they are exchanged.
    """
    names = {*map(name_key, class_map.class_names.values())}
    typed = np.array(
        [
            key not in names and class_number(key) is not None
            for key in map(name_key, answers.cells)
        ],
        bool,
    )
    typed &= (reference != NO_CLASS) & ~np.isnan(mapped)
    if not (class_map.made_up and typed.any()):
        return
    from scipy.optimize import linear_sum_assignment

    pairs = np.stack([reference[typed], mapped[typed].astype(int)])
    ids, index = np.unique(pairs, return_inverse=True)
    table = np.zeros((len(ids), len(ids)), int)
    np.add.at(table, tuple(index.reshape(2, -1)), 1)
    gain = table[linear_sum_assignment(table, maximize=True)].sum() - np.trace(table)
    unlisted = {*ids.tolist()} - {*class_map.class_names, *answers.sample.sizes}
    if unlisted or gain > max(0.2 * typed.sum(), 5):
        legend = listing(f"{k} = {name}" for k, name in class_map.class_names.items())
        raise InputError(
            f"The numbers in {answers.name} do not seem to be the ids that hsijax gave the classes "
            f"of {class_map.name} ({legend}). Answer by name, or give `classes`, a table with the "
            "columns id and name."
        )


def _warn_of_left_out(
    answers: Answers, class_map: Scene, counts: dict[str, int], used: int
) -> None:
    if not used:
        causes = ", ".join(f"{count:,} {reason}" for reason, count in counts.items() if count)
        raise InputError(
            f"{answers.name} is a check sample with no point to score ({causes}). Fill in its "
            "column `class` with what truly is at each point, by id or name."
        )
    of_all = f"of the {answers.points:,} points of {answers.name}"
    texts = {
        "blank": f"{of_all} have no answer. The rest are scored, but are biased if the blank ones "
        "were the hard ones.",
        "trained": f"{of_all} were also trained on, and are left out.",
        "unmapped": f"{of_all} lie where {class_map.name} has no data, and are left out.",
        "foreign": f"lines of {answers.name} were added, changed or moved by hand. They are no "
        "part of the random sample, and are left out.",
    }
    for reason, count in counts.items():
        if count:
            warn(f"{count:,} {texts[reason]}")


def _with_lost_strata(answers: Answers, totals: Counter[int]) -> dict[int, int]:
    """Those whose lines were all deleted are known from the map, if it is the one drawn from."""
    sizes = answers.sample.sizes
    if missing := answers.pixels - sum(sizes.values()):
        lost = {k: n for k, n in totals.items() if k not in sizes}
        sizes = sizes | (lost if sum(lost.values()) == missing else {NO_CLASS: missing})
    return dict(sorted(sizes.items()))


def _columns(title: str, word: str, ratios: list[Ratio], scale: float | None = 1) -> Json:
    keys = title, f"{word}_errors", f"{word}_intervals"
    if scale is None:
        return dict.fromkeys(keys)
    values, errors, lows, highs = map(defined, scale * np.array(ratios).T)
    ends = [None if a is None else [a, b] for a, b in zip(lows, highs, strict=True)]
    return dict(zip(keys, (values, errors, ends), strict=True))
