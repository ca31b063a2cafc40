"""Areas as people read them: hectares of land, and square millimetres of a sample."""

from collections.abc import Iterable

#: Each unit, how many of it make a hectare, and the least total that it is used for.
_UNITS = ("hectares", 1.0, 0.1), ("m²", 1e4, 1.0), ("cm²", 1e8, 100.0), ("mm²", 1e10, 0.0)


def area_unit(hectares: Iterable[float]) -> tuple[str, float]:
    """The unit for these areas, and the factor that turns hectares into it."""
    total = sum(hectares)
    return next((name, factor) for name, factor, least in _UNITS if total * factor >= least)


def area_text(area: float) -> str:
    return f"{area:,.0f}" if area >= 100 else f"{area:.3g}"
