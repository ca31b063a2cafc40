"""How the page's labels are fitted: as ``classify`` would, and with the words that say so."""

import json
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from hsijax.labelling.folder import LabelFolder
from hsijax.labelling.scenes import Scenes
from hsijax.paths import as_argument
from hsijax.pipeline import DEFAULT_RECIPE, Model, Recipe, fit
from hsijax.recipes.overrides import Overrides
from hsijax.scene import Labels


@dataclass(frozen=True)
class Refitter:
    recipe: Recipe
    seed: int
    memory: int | str
    estimate: bool
    align: str
    flags: Sequence[str] | None  # of ``classify``, if it can read the cubes and the recipe

    def fit(self, scenes: Scenes, labels: Sequence[Labels], *, estimate: bool) -> Model:
        how = {"seed": self.seed, "estimate": estimate and self.estimate, "memory": self.memory}
        if len(labels) == 1:
            return fit(scenes.open(0), labels[0], self.recipe, **how)  # type: ignore[arg-type]
        # The first sets the bands. Others without labels would only be read.
        used = [k for k, own in enumerate(labels) if own or not k]
        cubes = [partial(scenes.open, k) for k in used]
        model = fit(cubes, [labels[k] or None for k in used], self.recipe, **how)  # type: ignore[arg-type]
        for facts in model.record["scenes"]:
            facts["place"] = used[facts["place"]]
        return model

    @property
    def mapping(self) -> dict[str, Any]:
        """The keywords of ``predict`` and ``suggest``."""
        return {"align": self.align, "memory": self.memory}

    def command(self, folder: LabelFolder, labels: Sequence[Labels]) -> str | None:
        if self.flags is None:
            return None
        words = ["hsijax", "classify", *map(as_argument, folder.scenes.paths)]
        for path, own in zip(folder.rasters, labels, strict=True):
            words += ["--labels", as_argument(path) if own else "none"]
        return shlex.join([*words, *self.flags, "-o", as_argument(folder.path), "--overwrite"])


def flags_for(
    recipe: Any, settings: Overrides, seed: int, memory: int | str, align: str
) -> list[str]:
    if isinstance(settings, dict):
        settings = [f"{key}={_as_toml(value)}" for key, value in settings.items()]
    words = ["--recipe", str(recipe)] * (recipe != DEFAULT_RECIPE)
    words += [word for text in settings for word in ("--set", text)]
    words += ["--seed", str(seed)] * bool(seed) + ["--align", align] * (align != "auto")
    return [*words, "--memory", memory if isinstance(memory, str) else f"{memory}B"]


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_as_toml(own)}" for key, own in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_toml, value))}]"
    return json.dumps(value, default=str)
