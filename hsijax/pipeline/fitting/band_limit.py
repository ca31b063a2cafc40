"""Refuse a fit whose bands the memory budget cannot hold, before it takes that memory."""

from collections.abc import Sequence

from hsijax.errors import InputError
from hsijax.features.joined import heads_of
from hsijax.ops.padding import MANY_BANDS
from hsijax.parallel.jobs import working_memory
from hsijax.parallel.memory import budget_for
from hsijax.pipeline.views import starts
from hsijax.recipes.recipe import View

_SAMPLE_COPIES = 7  # that fitting the views holds at its peak, as measured
_PIECE_COPIES = 4  # of a piece, unless all views begin with one joined projection


def check_sample(name: str, pixels: int, bands: int) -> None:
    _check(name, bands, _SAMPLE_COPIES * pixels)


def check_piece(name: str, pixels: int, bands: int, views: Sequence[View]) -> None:
    heads = set(heads_of(views))
    projected = all(not heads.isdisjoint(starts(view)) for view in views)
    _check(name, bands, pixels * (1 if projected else _PIECE_COPIES))


def _check(name: str, bands: int, floats: int) -> None:
    """``floats`` are held for each band. Up to ``MANY_BANDS``, a small budget is kept as it can."""
    if bands > (allowed := max(working_memory() // (4 * floats), MANY_BANDS)):
        needed = -(-budget_for(4 * floats * bands) // 10**8) / 10
        raise InputError(
            f"{name} has {bands:,} bands, but --memory allows {allowed:,} bands for this scene and "
            f"recipe. Give --memory {needed:g}GB, or average neighbouring bands."
        )
