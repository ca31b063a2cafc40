"""Fit the page's labels as ``classify`` would, and on Finish write its results."""

import json
import shlex
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial

from hsijax.errors import own_warnings
from hsijax.io.inputs.cube_files import CubeFile
from hsijax.io.inputs.reader import as_flags
from hsijax.labelling.content import Content
from hsijax.labelling.folder import LabelFolder
from hsijax.labelling.scenes import Scenes
from hsijax.parallel.memory import parse_memory, release_memory
from hsijax.paths import as_argument
from hsijax.pipeline import DEFAULT_RECIPE, Model, fit, load_recipe
from hsijax.pipeline.mapping.alignment import check_align
from hsijax.recipes.overrides import Overrides
from hsijax.recipes.recipe import RecipeLike
from hsijax.report import UnmappedError, write_maps
from hsijax.report.cube_folders import refuse_other_maps, stored_rows
from hsijax.report.folders import REPORT_NAMES, SCENE, map_names, refuse_maps
from hsijax.scene import Labels
from hsijax.scene.cubes import is_path
from hsijax.settings import check_seed
from hsijax.storage.record import sparing


class Refitter:
    def __init__(
        self,
        recipe: RecipeLike,
        settings: Overrides,
        seed: int,
        estimate: bool,
        align: str,
        memory: int | str,
        flags: Sequence[str] = (),
    ) -> None:
        """``flags`` are further words that ``classify`` needs for the same map."""
        check_seed(seed)
        check_align(align)
        parse_memory(memory)
        settings = dict(settings) if isinstance(settings, Mapping) else list(settings)
        self.recipe, self._named, self._settings = load_recipe(recipe, settings), recipe, settings
        self.seed, self.estimate, self.align, self.memory = seed, estimate, align, memory
        self._flags = flags

    def fit(self, scenes: Scenes, labels: Sequence[Labels], *, estimate: bool) -> Model:
        estimate = estimate and self.estimate
        fitted = partial(fit, seed=self.seed, estimate=estimate, memory=self.memory)
        if len(labels) == 1:
            return fitted(scenes.open(0), labels[0], self.recipe)
        # The first sets the bands. Others without labels would only be read.
        used = [k for k, own in enumerate(labels) if own or not k or k in scenes.narrowing]
        cubes = [partial(scenes.open, k) for k in used]
        model = fitted(cubes, [labels[k] or None for k in used], self.recipe)
        for facts in model.record["scenes"]:
            facts["place"] = used[facts["place"]]
        return model

    def command(self, folder: LabelFolder, labels: Sequence[Labels]) -> str | None:
        """That of ``classify``, if it can read the cubes and the recipe."""
        cubes, settings = folder.scenes.cubes, self._settings
        if not all(map(is_path, [*cubes, self._named])) or folder.is_of_several != bool(cubes[1:]):
            return None
        if isinstance(settings, dict):
            as_toml = partial(json.dumps, separators=(", ", " = "), default=str)
            settings = [f"{key}={as_toml(value)}" for key, value in settings.items()]
        words = ["hsijax", "classify", *map(as_argument, folder.scenes.paths)]
        for path, own in zip(folder.rasters, labels, strict=True):
            words += ["--labels", as_argument(path) if own else "none"]
        words += [word for text in settings for word in ("--set", text)]
        chosen = {"recipe": self._named, "seed": self.seed, "align": self.align}
        options = {k: v for k, v in chosen.items() if v not in (DEFAULT_RECIPE, 0, "auto")}
        options["memory"] = self.memory if isinstance(self.memory, str) else f"{self.memory}B"
        options |= {} if self.estimate else {"no_estimate": True}
        words += as_flags(cubes[0].reader.of_cubes if isinstance(cubes[0], CubeFile) else {})
        return shlex.join(
            [
                *words,
                *as_flags(options),
                *self._flags,
                "-o",
                as_argument(folder.path),
                "--overwrite",
            ]
        )


def refuse_to_finish(folder: LabelFolder, *, overwrite: bool) -> None:
    """Before any label is drawn, refuse a folder that Finish could not write to."""
    own = folder.scenes.names if folder.is_of_several else []
    names = REPORT_NAMES if own else (*map_names(), *REPORT_NAMES)
    with sparing(folder.scenes.paths):
        refuse_maps(folder.path, names, overwrite=overwrite)
        for name in own:
            refuse_maps(folder.path / name, (*map_names(), SCENE), overwrite=overwrite)
    refuse_other_maps(folder.path, [name for name in stored_rows(folder.path) if name not in own])


def finish(folder: LabelFolder, content: Content, refitter: Refitter) -> None:
    """A cube that cannot be mapped loses only its own map, and the report names it."""
    scenes = folder.scenes
    labels = [content.labels(k, str(path)) for k, path in enumerate(folder.rasters)]
    command = refitter.command(folder, labels)
    scenes.open.cache_clear()  # the whole map needs the memory that held views
    release_memory()
    with own_warnings(quiet=True), sparing(scenes.paths), suppress(UnmappedError):
        write_maps(
            partial(refitter.fit, scenes, labels, estimate=True),
            scenes.cubes if folder.is_of_several else scenes.open(0),
            folder.path,
            align=refitter.align,
            memory=refitter.memory,
            overwrite=True,
            command=command or "hsijax.label",
        )
