"""Every score. These are for one class a pixel; ``multi_label`` has those for several."""

from hsijax.metrics.single_label import (
    Scores,
    calibration_error,
    intervals,
    percent,
    score,
    summarize,
)

__all__ = ["Scores", "calibration_error", "intervals", "percent", "score", "summarize"]
