"""The scenes of a page. Of many, only the last few are open."""

from collections.abc import Sequence
from functools import lru_cache

from hsijax.bands.signature import signature_of
from hsijax.errors import InputError
from hsijax.pipeline import cached
from hsijax.pipeline.cubes import Cube, of_each, opened
from hsijax.report.cube_folders import folder_names, path_of
from hsijax.scene import Scene

_OPEN = 8


class Scenes:
    def __init__(self, cubes: Sequence[Cube]) -> None:
        self.cubes, self.open = cubes, lru_cache(_OPEN)(self._open)
        self.indexes = range(len(cubes))
        facts = of_each("Opening the cubes", self._facts, self.indexes)
        self.shapes = tuple(shape for shape, _ in facts)
        #: By which a cube is known again if it has no grid.
        self.signatures = [signature for _, signature in facts]
        self.paths = [path_of(cube, place) for place, cube in enumerate(cubes)]
        self.names = folder_names(self.paths)

    def _open(self, index: int) -> Scene:
        if index not in self.indexes:
            raise InputError(f"There is no scene {index}.")
        scene = opened(self.cubes[index], index)
        return scene if len(self.indexes) > 1 else cached(scene, memory="300MB")

    def _facts(self, index: int) -> tuple[tuple[int, int], list[float] | None]:
        scene = self.open(index)
        signature = signature_of(scene) if scene.georeference.transform is None else None
        return scene.shape, signature
