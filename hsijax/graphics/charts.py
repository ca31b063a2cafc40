"""The geometry of the pages' charts. Templates draw them as SVG, so their text stays text."""

import math
from typing import NamedTuple

import numpy as np


class Axis(NamedTuple):
    """A linear map from values to a chart's pixels."""

    low: float
    high: float
    start: float
    end: float

    @classmethod
    def over(cls, values: np.ndarray, start: float, end: float) -> "Axis":
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        margin = 0.04 * (high - low) or 0.01 * abs(low) or 1.0
        return cls(low - margin, high + margin, start, end)

    def at(self, value: float) -> float:
        return round(
            self.start + (value - self.low) / (self.high - self.low) * (self.end - self.start), 1
        )

    @property
    def ticks(self) -> list[float]:
        rough = (self.high - self.low) / 7
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(k * power for k in (1, 2, 5, 10) if k * power >= rough)
        return [
            k * step for k in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        ]


def path(x: Axis, y: Axis, xs: np.ndarray, ys: np.ndarray, *, gaps: bool = False) -> str:
    """An SVG path from left to right. With ``gaps`` it breaks wherever ``xs`` leaps."""
    order = np.argsort(xs, kind="stable")
    steps = np.diff(xs[order], prepend=-np.inf)
    leap = 2.5 * np.median(steps[1:]) if gaps and len(xs) > 20 else np.finfo(float).max
    points = zip(steps.tolist(), xs[order].tolist(), ys[order].tolist(), strict=True)
    return "".join(
        f"{'M' if step > leap else 'L'}{x.at(a)} {y.at(b)}" + "h0" * (len(xs) == 1)
        for step, a, b in points
    )
