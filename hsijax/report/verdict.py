"""What a report leads with: a few sentences that can be repeated to someone else."""

from hsijax.manifests import Json
from hsijax.metrics import percent
from hsijax.metrics.multi_label import TITLES, shown


def verdict(report: Json) -> list[str]:
    """Of scenes that the model was not fitted on, the share that is new to it comes first."""
    several, lines = "scenes" in report, []
    fitted = all(row.get("fitted", True) for row in report.get("scenes") or [report["scene"]])
    if estimate := report["estimate"]:
        words = accuracy_words(estimate)
        if cleaning := report.get("cleaning"):
            words += (
                f" That is before patches of fewer than {cleaning['min_patch']:,} pixels were "
                "merged, which only test labels or a check sample can score."
            )
        here = fitted or estimate.get("by_scene")
        lines.append(words if here else f"Where the model was fitted: {words}")
    elif report.get("library") and report["test"]:
        lines.append(
            "The map was made from a spectral library, so no accuracy is known but that on the "
            "test pixels."
        )
    elif (fitted or report.get("library")) and report["withheld"]:
        lines.append(report["withheld"])
    if novelty := report["novelty"]:
        what = "these scenes" if several else "this scene"
        unlike = f"{percent(novelty['share'])} % of {what} is unlike anything that was taught"
        fate = "is mapped as unknown" if novelty["unknown_id"] else "is given some class anyway"
        if novelty["unknown_id"] and report.get("cleaning"):
            pixels = [own["pixels"] for own in report["classes"]]
            fate = (
                f"with small patches merged, {percent(pixels[-1] / max(sum(pixels), 1))} % {fate}"
            )
        lines.insert(len(lines) * bool(fitted or report.get("library")), f"{unlike}, and {fate}.")
    return lines


def headline(scores: Json) -> dict[str, str]:
    """The main scores by their titles: those of sets of classes, if it has them."""
    if scores.keys() >= TITLES.keys():
        return {title: shown(scores[key]) for key, title in TITLES.items()}
    oa, aa, miou = (percent(scores.get(key)) for key in ("oa", "aa", "miou"))
    return {"OA %": oa, "AA %": aa, "kappa": f"{scores['kappa']:.3f}", "mIoU %": miou}


def accuracy_words(estimate: Json) -> str:
    """The estimate, as a sentence or two."""
    whose = "On a new scene like these, the" if estimate.get("by_scene") else "The map's"
    if "subset_accuracy" in estimate:
        words = f"{whose} subset accuracy is about {100 * estimate['subset_accuracy']:.0f} %."
    elif "held_out" in estimate:
        aa, (low, high) = estimate["aa"], estimate["intervals"]["aa"]
        words = (
            f"{whose} average accuracy is about {100 * aa:.0f} %, and lies between "
            f"{100 * low:.0f} and {100 * high:.0f} % nine times in ten."
        )
    else:
        words = (
            f"An earlier version found an average accuracy of {100 * estimate['aa']:.0f} % near "
            "the labels. Fit the model again for an estimate of the map's."
        )
    if estimate.get("suggested"):
        words += (
            " Some labels were suggested. Those are harder than most, so the map may be better."
        )
    return words
