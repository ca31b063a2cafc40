"""What a report leads with: a few sentences that can be repeated to someone else."""

from typing import Any

from hsijax.metrics import percent


def verdict(report: dict[str, Any], *, fitted: bool) -> list[str]:
    """Of scenes that the model was not ``fitted`` on, the share that is new to it comes first."""
    several, lines = "scenes" in report, []
    if estimate := report["estimate"]:
        where = "From the labels alone" if fitted else "Where the model was fitted"
        lines.append(f"{where}, {_accuracy(estimate, 'mixtures' in report)}.")
    if novelty := report["novelty"]:
        what = "these scenes" if several else "this scene"
        unlike = f"{percent(novelty['share'])} % of {what} is unlike anything that was taught"
        fate = "is mapped as unknown" if novelty["unknown_id"] else "is given some class anyway"
        lines.insert(len(lines) * fitted, f"{unlike}, and {fate}.")
    return lines


def _accuracy(estimate: dict[str, Any], mixed: bool) -> str:
    key, title = ("subset_accuracy", "subset accuracy") if mixed else ("aa", "average accuracy")
    near = "on a new scene like these" if estimate.get("by_scene") else "near the labels"
    words = f"{title} is about {100 * estimate[key]:.0f} % {near}"
    if far := estimate.get("across_map"):
        words += f" and about {100 * far[key]:.0f} % across the map"
    return words
