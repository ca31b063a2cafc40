"""What a check or a timing gives: named numbers, some with limits."""

from collections.abc import Iterator
from typing import NamedTuple


class Figure(NamedTuple):
    name: str
    value: float
    #: Outside these tolerances the case fails.
    least: float | None = None
    most: float | None = None
    #: What is wanted of an H100. Missing it is reported, and is no failure.
    floor: float | None = None
    goal: float | None = None

    @property
    def holds(self) -> bool:
        """False for NaN, if there is a tolerance."""
        high_enough = self.least is None or self.value >= self.least
        return high_enough and (self.most is None or self.value <= self.most)

    def described(self, *, with_floor: bool) -> str:
        limits = [f"at least {self.least:g}"] if self.least is not None else []
        limits += [f"at most {self.most:g}"] if self.most is not None else []
        limits += [] if self.holds else ["FAILED"]
        if with_floor and self.floor is not None:
            outcome = "met" if self.value >= self.floor else "MISSED"
            limits.append(f"floor {self.floor:g}: {outcome}; goal {self.goal:g}")
        return f"{self.name}: {self.value:.4g}" + f" ({', '.join(limits)})" * bool(limits)


#: A timing yields this once it has compiled, and goes on when it has the machine to itself.
READY = None
Figures = Iterator[Figure | None]
