"""The scenes of a page. Each is checked at the start. Of many, only the last few stay open."""

from collections.abc import Sequence
from functools import lru_cache

from hsijax.bands.conversion import REFIT, BadBandsError, conversion_to
from hsijax.bands.fill import sample_without_fill
from hsijax.bands.signature import signature_of
from hsijax.bands.survey import Bands, survey
from hsijax.errors import InputError, own_warnings
from hsijax.pipeline import cached
from hsijax.pipeline.cubes import Cube, of_each, opened
from hsijax.report.cube_folders import folder_names, path_of
from hsijax.scene import Scene

_OPEN = 8


class Scenes:
    def __init__(self, cubes: Sequence[Cube]) -> None:
        self.cubes, self.open = cubes, lru_cache(_OPEN)(self._open)
        self.indexes = range(len(cubes))
        #: The scenes that mark bands of the first as bad. A fit must see them, to leave those out.
        self.narrowing: set[int] = set()
        self._first: tuple[str, Bands] | None = None
        several = len(cubes) > 1
        facts = (
            of_each("Opening the cubes", self._facts, self.indexes) if several else [self._facts(0)]
        )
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
        self._check(index, scene)
        signature = signature_of(scene) if scene.georeference.transform is None else None
        return scene.shape, signature

    def _check(self, index: int, scene: Scene) -> None:
        """It must have data, in bands that a model of the first scene's can read."""
        sampled = sample_without_fill(scene)
        if self._first is None:
            self._first = scene.name, survey(scene, sampled.sample).bands
            return
        try:
            with own_warnings(quiet=True):
                conversion_to(self._first[1], sampled.scene, sampled.sample)
        except BadBandsError:
            self.narrowing.add(index)
        except InputError as error:
            if "model" not in str(error):
                raise
            first = f"The page's model has the bands of {self._first[0]}, which comes first."
            raise InputError(
                f"{str(error).removesuffix(REFIT).strip()} {first} Leave this cube out."
            ) from None
