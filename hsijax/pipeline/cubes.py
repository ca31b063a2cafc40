"""The forms in which several cubes and their labels may be given. Some open only when needed."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from numpy.typing import ArrayLike

from hsijax import progress
from hsijax.errors import InputError
from hsijax.inputs import labels_on, read_labels, read_scene
from hsijax.recipes.recipe import Recipe
from hsijax.scene import Labels, Scene
from hsijax.scene.cubes import is_path
from hsijax.scene.shared_labels import SharedLabels

if TYPE_CHECKING:
    from typing_extensions import TypeIs

Cube = Scene | ArrayLike | str | Path | Callable[[], Scene]
#: ``Labels``, an array, a path, a layer of shapes, a function of the scene, or a list of those.
GivenLabels = Any
Item = TypeVar("Item")
Found = TypeVar("Found")


def are_several(given: object) -> "TypeIs[Sequence[Cube]]":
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
        lines = "".join(f"\n- {fault}" for fault in dict.fromkeys(faults))
        raise InputError(f"{len(faults)} of {len(cubes)} cubes cannot be used:{lines}")
    return results


def opened(cube: Cube, place: int) -> Scene:
    """An array is named by its ``place`` in the list."""
    found = cube() if callable(cube) else cube
    if isinstance(found, str | Path):
        return read_scene(found)
    return found if isinstance(found, Scene) else Scene.from_array(found, name=f"cube {place + 1}")


def one_each(labels: GivenLabels, count: int) -> list[GivenLabels]:
    """From any form of the labels of several scenes, the source of each one's."""
    if isinstance(labels, Labels) or (hasattr(labels, "ndim") and not hasattr(labels, "attrs")):
        labels = [labels]  # a bare grid does not say which scene it is for
    if not isinstance(labels, list | tuple):
        return [
            labels if labels is None or callable(labels) else SharedLabels(labels, read_labels)
        ] * count
    if len(labels) != count:
        raise InputError(
            f"Got {count} scenes, and labels for {len(labels)}. Give a list with the labels of "
            "each, and None for a scene without any; or one layer of shapes for all."
        )
    return list(labels)


def own_labels(source: GivenLabels, scene: Scene, *, multi_label: bool = False) -> Labels | None:
    how = {"multi_label": multi_label}
    if callable(source):
        source = source(scene, **how) if isinstance(source, SharedLabels) else source(scene)
    if source is None:
        return None
    return (read_labels if is_path(source) else labels_on)(source, scene, **how)


def labels_for(source: GivenLabels, scene: Scene, recipe: Recipe) -> Labels | None:
    labels = own_labels(source, scene, multi_label=recipe.task.multi_label)
    return recipe.task.suited(labels, recipe.name) if labels else None


def check_shared(sources: Sequence[GivenLabels]) -> None:
    """Once ``labels_for`` has had every scene."""
    if isinstance(sources[0], SharedLabels):
        sources[0].check()
