"""Recipes: TOML files that name the stages of a pipeline. They are data, and run no code."""

import copy
import os
import tomllib
from collections.abc import Mapping
from dataclasses import MISSING, asdict, dataclass
from functools import cached_property, reduce
from itertools import chain
from pathlib import Path
from typing import Any, Literal

from hsijax.classifiers.segmentation.ground import CropClassifier
from hsijax.errors import InputError, unknown
from hsijax.metrics.tasks import Task, task_for
from hsijax.recipes.choices import candidates, has_choice, is_choice, options
from hsijax.recipes.overrides import Overrides, override, parsed
from hsijax.settings import check_keys, check_settings, setting, setting_fields
from hsijax.stage import (
    Classifier,
    Feature,
    Halo,
    Smoother,
    Stage,
    build,
    is_pixelwise,
    stage_class,
)
from hsijax.storage.text import read_text

DEFAULT_RECIPE = "auto"
_FOLDER = Path(__file__).parent / "built_in"
_KEYS = ("description", "views", "classifier", "smoother", "fitting")

View = tuple[Feature, ...]
Views = tuple[tuple[str, View], ...]


@dataclass(frozen=True, kw_only=True)
class Fitting:
    """The recipe's ``[fitting]`` table."""

    folds: int = setting(5, at_least=3, at_most=20)  #: parts that the labels are dealt into
    #: What ranks candidates. Brier's score, at its best temperature, is steadier on few pixels.
    metric: Literal["accuracy", "brier"] = "accuracy"
    #: A candidate whose error is within this share of the best counts as tied with it.
    margin: float = setting(0.0, at_least=0)
    #: At most this many labels are dealt into folds. The final fit trains on all.
    pixels: int = setting(2000, at_least=10)
    #: Label-free work has its own seed, so that all trials of a sweep can share it.
    feature_seed: int = setting(0, at_least=0, at_most=2**31 - 1)

    def __post_init__(self) -> None:
        check_settings(self, "fitting")


@dataclass(frozen=True)
class Recipe:
    """A recipe in full: ``tree`` holds every setting, also those left to their defaults."""

    name: str
    tree: dict[str, Any]

    @property
    def description(self) -> str:
        return self.tree["description"]

    @cached_property
    def fitting(self) -> Fitting:
        return Fitting(**self.tree["fitting"])

    @property
    def front(self) -> dict[str, Any]:
        """Views and classifier. They are chosen together, before the smoother."""
        return {key: self.tree[key] for key in ("views", "classifier")}

    @property
    def back(self) -> dict[str, Any]:
        return {"smoother": self.tree["smoother"]}

    @cached_property
    def task(self) -> Task:
        """Whether a pixel has one class or several."""
        return task_for(self._classifiers[0].present_from)

    @cached_property
    def costly(self) -> bool:
        """Too slow for folds, so it is fitted with one hold-out."""
        return bool(self._costly_stages)

    @cached_property
    def refitted(self) -> bool:
        """Costly, but no held-out pixel stops its training, so the model gets every label."""
        return self.costly and all(stage.refitted for stage in self._costly_stages)

    @property
    def choosing(self) -> bool:
        """Pixels are held out to choose, or to stop training."""
        return not self.refitted or has_choice(self.front | self.back)

    @cached_property
    def neighbours(self) -> bool:
        """A training pixel is of no use without its neighbours on the training tile."""
        return not (self.by_crops or all(map(is_pixelwise, self._classifiers)))

    @cached_property
    def by_crops(self) -> bool:
        """It trains on crops from anywhere in the scenes, so its labels need not fit on a tile."""
        return all(isinstance(stage, CropClassifier) for stage in self._classifiers)

    @property
    def host(self) -> bool:
        """A classifier of it runs on the host, where its maps then wait."""
        return any(stage.host for stage in self._classifiers)

    @cached_property
    def context(self) -> Halo:
        """What its classifiers read around each training pixel."""
        return reduce(Halo.beside, (stage.context for stage in self._classifiers))

    @cached_property
    def paddable(self) -> bool:
        """All its stages are, so its tiles and labels are padded to a few sizes."""
        stages = *chain(*self.views), *self._classifiers, *self._smoothers
        return all(stage.paddable for stage in stages)

    @cached_property
    def views(self) -> list[View]:
        """The views of all its candidates."""
        return [view for table in self._tables("views") for _, view in build_views(table)]

    @cached_property
    def _classifiers(self) -> list[Classifier]:
        return [build(Classifier, table) for table in self._tables("classifier")]

    @cached_property
    def _smoothers(self) -> list[Smoother]:
        return [build(Smoother, table) for table in self._tables("smoother")]

    @cached_property
    def _costly_stages(self) -> list[Stage]:
        return [stage for stage in (*self._classifiers, *self._smoothers) if stage.costly]

    @property
    def weights(self) -> list[str]:
        """The pretrained weights that any of its candidates reads."""
        from hsijax.features.self_taught.pretrained import Pretrained

        stages = (stage for stage in self.stages if isinstance(stage, Pretrained))
        return sorted({name for stage in stages for name in stage.weights})

    @cached_property
    def stages(self) -> list[Stage]:
        """Those of all its candidates, and the stages inside those."""
        found = [*chain(*self.views), *self._classifiers, *self._smoothers]
        for stage in found:
            found += [getattr(stage, name) for name in stage.nested]
        return found

    def _tables(self, key: str) -> list[dict[str, Any]]:
        """Of each candidate, and of those of a second round."""
        found = candidates(self.tree[key], key)
        if has_choice(found[0].finer):
            found += candidates(found[0].finer, key)
        return [c.value for c in found]


RecipeLike = Recipe | str | Path | Mapping[str, Any]


def recipe_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def recipe_path(name: str | Path) -> Path:
    if str(name) in recipe_names():
        return _FOLDER / f"{name}.toml"
    if Path(name).is_file() or Path(name).suffix or len(Path(name).parts) > 1:
        return Path(name)
    raise unknown("recipe", str(name), recipe_names())


def load_recipe(recipe: RecipeLike = DEFAULT_RECIPE, settings: Overrides = ()) -> Recipe:
    """Read and check a recipe: a built-in name, a TOML file, or the same tree as a dict.

    ``settings`` change it by dotted keys, as ``{"smoother.sigma": 2}`` or ``["smoother.sigma=2"]``.
    """
    if isinstance(recipe, Recipe):
        name, source, tree = recipe.name, f"recipe {recipe.name}", recipe.tree
    elif isinstance(recipe, Mapping):
        name, source, tree = "custom", "the recipe", dict(recipe)
    else:
        path = recipe_path(recipe)
        name, source = path.stem, f"recipe {recipe}"
        try:
            tree = tomllib.loads(read_text(path).text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(
                f"{path} is not valid TOML: {error}. `hsijax recipes {DEFAULT_RECIPE}` prints "
                "an example."
            ) from None
    try:
        tree = _completed(copy.deepcopy(tree))
        for key, value in parsed(settings):
            override(tree, key, value)
            tree = _completed(tree)
        guide = "guide" if "guide" in tree["views"] else next(iter(tree["views"]))
        _give_guide(tree["smoother"], guide)
        _check(loaded := Recipe(name, tree))
    except InputError as error:
        error.args = (f"In {source}: {error}",)
        raise
    return loaded


def build_views(table: Mapping[str, Any]) -> Views:
    views = {name: tuple(build(Feature, stage) for stage in view) for name, view in table.items()}
    return tuple(sorted(views.items()))


def _completed(tree: dict[str, Any]) -> dict[str, Any]:
    for key in tree:
        if key not in _KEYS:
            raise unknown("key", key, _KEYS)
    if "classifier" not in tree:
        raise InputError('there is no classifier. Add [classifier] with a kind, such as "ss_mlp".')
    views, fitting = tree.get("views", {"spectra": ["standardize"]}), tree.get("fitting", {})
    for name, table in (("views", views), ("fitting", fitting)):
        if not isinstance(table, dict):
            raise InputError(f"{name} must be a table, written under [{name}].")
    if not views:
        raise InputError('[views] is empty. Add one, such as spectra = [{ kind = "standardize" }].')
    check_keys(Fitting, fitting, "fitting")
    return {
        "description": str(tree.get("description", "")),
        "views": _views(views),
        "classifier": _stage(Classifier, tree["classifier"], "classifier"),
        "smoother": _stage(Smoother, tree.get("smoother", "none"), "smoother"),
        "fitting": asdict(Fitting(**fitting)),
    }


def _views(table: dict[str, Any]) -> dict[str, Any]:
    def view(node: Any, path: str) -> Any:
        if is_choice(node):
            return {"choose": [view(option, path) for option in options(node, path)]}
        stages = node if isinstance(node, list) else [node]
        return [_stage(Feature, stage, f"{path}.{k}") for k, stage in enumerate(stages)]

    return {name: view(node, f"views.{name}") for name, node in table.items()}


def _stage(role: type[Stage], node: Any, path: str) -> dict[str, Any]:
    if is_choice(node):
        return {"choose": [_stage(role, option, path) for option in options(node, path)]}
    table = {"kind": node} if isinstance(node, str) else node
    if isinstance(table, dict) and "kind" in table and is_choice(table["kind"]):
        tables = [table | {"kind": kind} for kind in options(table["kind"], path)]
        return _stage(role, {"choose": tables}, path)
    if not isinstance(table, dict) or not isinstance(table.get("kind"), str):
        raise InputError(f'{path} needs a kind, as in {{ kind = "..." }}, but is {node!r}.')
    cls = stage_class(role, table["kind"])
    check_keys(cls, table.keys() - {"kind"}, cls.kind)
    defaults = {
        name: list(field.default) if isinstance(field.default, tuple) else field.default
        for name, field in setting_fields(cls).items()
        if field.default is not MISSING
    }
    table = {name: _as_text(value) for name, value in table.items()}
    table = {"kind": cls.kind, **defaults, **copy.deepcopy(dict(cls.search)), **table}
    return table | {k: _stage(inner, table[k], f"{path}.{k}") for k, inner in cls.nested.items()}


def _as_text(value: Any) -> Any:
    """A setting's paths, such as that of a run, as a recipe's file would hold them."""
    if isinstance(value, list | tuple):
        return type(value)(map(_as_text, value))
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _give_guide(node: dict[str, Any], view: str) -> None:
    for option in node.get("choose", []):
        _give_guide(option, view)
    if node.get("guide") == "":
        node["guide"] = view


def _check(recipe: Recipe) -> None:
    """Build every candidate, so that a fault shows before any work is done."""
    _, classifiers, smoothers = recipe.views, recipe._classifiers, recipe._smoothers
    views = recipe.tree["views"]
    if several := [stage.kind for stage in classifiers if stage.present_from is not None]:
        single = [s.kind for s in classifiers if s.present_from is None]
        if others := single + [s.kind for s in smoothers if s.kind != "none"]:
            raise InputError(
                f"{several[0]} gives a pixel several classes, and {others[0]} works with one. "
                "Leave one of them out."
            )
    named = [view for stage in classifiers for view in stage.views]
    named += [view for stage in (*classifiers, *smoothers) for view in stage.guides]
    for view in named:
        if view not in views:
            raise unknown("view", view, views)
    for stage in classifiers:
        if stage.guides and set(stage.views or views) <= set(stage.guides):
            raise InputError(
                f"{stage.kind} reads only {', '.join(stage.guides)}, which guides it, and has no "
                'view to learn from. Add one, such as spectra = [{ kind = "standardize" }].'
            )
