"""Refuse a fit whose bands the memory budget cannot hold, before it takes that memory."""

from collections.abc import Sequence

from hsijax.errors import InputError
from hsijax.ops.padding import MANY_BANDS
from hsijax.parallel.memory import budget_for
from hsijax.pipeline.views import all_narrow
from hsijax.recipes.recipe import View

_SAMPLE_COPIES = 7  # that fitting the views holds at its peak, as measured
_PIECE_COPIES = 4  # of a piece, unless all views begin with a projection


def check_sample(name: str, pixels: int, bands: int, memory: int) -> None:
    _check(name, bands, _SAMPLE_COPIES * pixels, memory)


def check_piece(name: str, pixels: int, bands: int, views: Sequence[View], memory: int) -> None:
    _check(name, bands, pixels * (1 if all_narrow(views, bands) else _PIECE_COPIES), memory)


def _check(name: str, bands: int, floats: int, memory: int) -> None:
    """``floats`` are held for each band. Up to ``MANY_BANDS``, a small budget is kept as it can."""
    if bands > (allowed := max(memory // (4 * floats), MANY_BANDS)):
        needed = -(-budget_for(4 * floats * bands) // 10**8) / 10
        raise InputError(
            f"{name} has {bands:,} bands, but `memory` allows {allowed:,} bands for this scene and "
            f'recipe. Give `memory="{needed:g}GB"`, or average neighbouring bands.'
        )
