"""How the page's labels are fitted: as ``classify`` would, and with the words that say so."""

import json
import shlex
from collections.abc import Mapping, Sequence
from functools import partial

from hsijax.io.inputs.cube_files import CubeFile
from hsijax.labelling.folder import LabelFolder
from hsijax.labelling.scenes import Scenes
from hsijax.parallel.memory import parse_memory
from hsijax.paths import as_argument
from hsijax.pipeline import DEFAULT_RECIPE, Model, fit, load_recipe
from hsijax.pipeline.mapping.alignment import check_align
from hsijax.recipes.overrides import Overrides
from hsijax.recipes.recipe import RecipeLike
from hsijax.scene import Labels
from hsijax.scene.cubes import is_path
from hsijax.settings import check_seed


class Refitter:
    def __init__(
        self,
        recipe: RecipeLike,
        settings: Overrides,
        seed: int,
        estimate: bool,
        align: str,
        memory: int | str,
    ) -> None:
        check_seed(seed)
        check_align(align)
        parse_memory(memory)
        settings = dict(settings) if isinstance(settings, Mapping) else list(settings)
        self.recipe, self._named, self._settings = load_recipe(recipe, settings), recipe, settings
        self.seed, self.estimate, self.align, self.memory = seed, estimate, align, memory

    def fit(self, scenes: Scenes, labels: Sequence[Labels], *, estimate: bool) -> Model:
        estimate = estimate and self.estimate
        fitted = partial(fit, seed=self.seed, estimate=estimate, memory=self.memory)
        if len(labels) == 1:
            return fitted(scenes.open(0), labels[0], self.recipe)
        # The first sets the bands. Others without labels would only be read.
        used = [k for k, own in enumerate(labels) if own or not k]
        cubes = [partial(scenes.open, k) for k in used]
        model = fitted(cubes, [labels[k] or None for k in used], self.recipe)
        for facts in model.record["scenes"]:
            facts["place"] = used[facts["place"]]
        return model

    def command(self, folder: LabelFolder, labels: Sequence[Labels]) -> str | None:
        """That of ``classify``, if it can read the cubes and the recipe."""
        cubes, settings = folder.scenes.cubes, self._settings
        if not all(map(is_path, [*cubes, self._named])):
            return None
        if isinstance(settings, dict):
            settings = [f"{key}={_as_toml(value)}" for key, value in settings.items()]
        words = ["hsijax", "classify", *map(as_argument, folder.scenes.paths)]
        for path, own in zip(folder.rasters, labels, strict=True):
            words += ["--labels", as_argument(path) if own else "none"]
        words += cubes[0].reader.flags() if isinstance(cubes[0], CubeFile) else []
        words += ["--recipe", str(self._named)] * (self._named != DEFAULT_RECIPE)
        words += [word for text in settings for word in ("--set", text)]
        words += ["--seed", str(self.seed)] * bool(self.seed)
        words += ["--align", self.align] * (self.align != "auto")
        words += ["--memory", self.memory if isinstance(self.memory, str) else f"{self.memory}B"]
        words += ["--no-estimate"] * (not self.estimate)
        return shlex.join([*words, "-o", as_argument(folder.path), "--overwrite"])


def _as_toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_as_toml(own)}" for key, own in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_toml, value))}]"
    return json.dumps(value, default=str)
