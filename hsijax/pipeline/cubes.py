"""The forms in which one of several cubes may be given. Some are opened only when needed."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from hsijax import progress
from hsijax.errors import InputError
from hsijax.io import read_scene
from hsijax.scene import Scene

Cube = Scene | ArrayLike | str | Path | Callable[[], Scene]
Item = TypeVar("Item")
Found = TypeVar("Found")


def are_several(given: Any) -> bool:
    """A list of rows, or of anything less, is one cube."""
    return isinstance(given, list | tuple) and any(
        isinstance(item, Scene | str | Path) or callable(item) or getattr(item, "ndim", 0) > 2
        for item in given
    )


def of_each(label: str, work: Callable[[Item], Found], cubes: Sequence[Item]) -> list[Found]:
    """All cubes that the work refuses are named in one error."""
    results, faults = [], []
    with progress.task(label, len(cubes)) as advance:
        for cube in cubes:
            try:
                results.append(work(cube))
            except InputError as error:
                faults.append(str(error))
            advance(1)
    if faults:
        lines = "".join(f"\n- {fault}" for fault in faults)
        raise InputError(f"{len(faults)} of {len(cubes)} cubes cannot be used:{lines}")
    return results


def opened(cube: Cube, place: int) -> Scene:
    """An array is named by its ``place`` in the list."""
    found = cube() if callable(cube) else cube
    if isinstance(found, str | Path):
        return read_scene(found)
    return found if isinstance(found, Scene) else Scene.from_array(found, name=f"cube {place + 1}")
