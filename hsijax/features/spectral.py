"""The stages that read a pixel's spectrum and nothing else."""

from abc import ABC
from dataclasses import dataclass
from typing import ClassVar

from hsijax.stage import Feature


@dataclass(frozen=True, kw_only=True)
class Spectral(Feature, ABC):
    """Its ``apply`` ignores the tile, so it can run on a scene's pixels as they are read.

    Bands of zeros after the last one change nothing in the other channels.
    """

    paddable: ClassVar[bool] = True
