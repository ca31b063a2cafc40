"""Feature stages that read files."""

import copy
from abc import ABC
from dataclasses import dataclass, field
from typing import Self

from hsijax.stage import Feature, State


@dataclass(frozen=True, kw_only=True)
class FileBacked(Feature, ABC):
    """``bound`` reads arrays, and ``fit`` puts them in the state: a saved model needs no file."""

    loaded: State = field(
        default=None, init=False, compare=False, repr=False, metadata={"traced": True}
    )

    def holding(self, loaded: State) -> Self:
        """A copy of the stage, with these arrays as ``loaded``."""
        stage = copy.copy(self)
        object.__setattr__(stage, "loaded", loaded)
        return stage
