"""What a sweep varies: the splits, and the recipes with their grid."""

import itertools
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hsijax import splits
from hsijax.errors import InputError, UnknownNameError
from hsijax.recipes.overrides import Overrides, parse_setting, parse_value, parsed
from hsijax.recipes.recipe import Recipe, RecipeLike, load_recipe
from hsijax.scene import Labels
from hsijax.splits import Blocks, Split

CONTROL = "position-only"
Grid = Mapping[str, Sequence[Any]] | Iterable[str]


class Level(NamedTuple):
    """An amount of training labels."""

    name: str
    per_class: int | None = None
    fraction: float | None = None

    @classmethod
    def all_of(cls, per_class: Iterable[int], fractions: Iterable[float]) -> list["Level"]:
        """With neither, the one of a given split."""
        counts = [cls(f"{n} a class", per_class=n) for n in sorted(set(per_class))]
        shares = [cls(f"{100 * x:g} %", fraction=x) for x in sorted(set(fractions))]
        return counts or shares or [cls("given")]

    @property
    def amounts(self) -> dict[str, float | None]:
        """As numbers, for a row."""
        return {"per_class": self.per_class, "fraction": self.fraction}


@dataclass(frozen=True)
class Design:
    per_class: tuple[int, ...] = ()
    fractions: tuple[float, ...] = ()
    validation: int = 0
    blocks: Blocks | None = None
    train_mask: Labels | None = None
    test_mask: Labels | None = None
    seed: int = 0
    suggest: bool = False  # each recipe also gets labels that it asks for
    whole: bool = False  # beside the amounts that are drawn from chips, all their training labels

    def __post_init__(self) -> None:
        if sum(map(bool, (self.per_class, self.fractions, self.train_mask is not None))) != 1:
            raise InputError(
                "Give only one of `per_class`, `fraction` and `train_mask`, with some pixels."
            )
        if self.train_mask is None and self.test_mask is not None:
            raise InputError("`test_mask` needs a `train_mask` beside it.")
        if self.train_mask is not None and self.blocks:
            raise InputError(
                "A given split cannot be cut into blocks. Give `per_class` or `fraction`."
            )
        if min(self.per_class, default=1) < 1 or not all(0 < share < 1 for share in self.fractions):
            raise InputError("`per_class` must be at least 1, and `fraction` between 0 and 1.")
        if self.suggest and (self.validation or not self.per_class):
            raise InputError(
                "`suggest=True` counts its labels by `per_class`, and has no validation labels. "
                "Leave out `fraction`, `train_mask` and `validation_per_class`."
            )
        size, buffer = self.blocks or Blocks()
        if self.validation < 0 or size < 1 or buffer < 0:
            raise InputError(
                "`validation_per_class` and `buffer` must be at least 0, and `block_size` 1."
            )

    @property
    def levels(self) -> list[Level]:
        return Level.all_of(self.per_class, self.fractions) + [Level("given")] * self.whole

    def seed_of(self, trial: int) -> int:
        """Seeds the trial's split and its fit. The stride keeps other sweeps' trials distinct."""
        return (self.seed * 1_000_003 + trial) % 2**32

    def draw(self, truth: Labels, level: Level, trial: int) -> Split:
        options: dict[str, Any] = {"validation": self.validation, "seed": self.seed_of(trial)}
        if level.per_class:
            return splits.per_class(truth, level.per_class, blocks=self.blocks, **options)
        if level.fraction:
            return splits.fraction(truth, level.fraction, blocks=self.blocks, **options)
        assert self.train_mask is not None
        return splits.given(truth, self.train_mask, self.test_mask, **options)


def method_name(recipe: str, setting: str) -> str:
    return f"{recipe} {setting}".strip()


def text_of(value: Any) -> str:
    """A value of the grid, as a setting is written."""
    return value if isinstance(value, str) else json.dumps(value)


class Variant(NamedTuple):
    """A recipe at one point of the grid."""

    recipe: Recipe
    point: dict[str, Any]

    @property
    def setting(self) -> str:
        return " ".join(f"{key}={text_of(value)}" for key, value in self.point.items())

    @property
    def name(self) -> str:
        return method_name(self.recipe.name, self.setting)


def variants_of(
    recipes: Sequence[RecipeLike], settings: Overrides = (), grid: Grid = ()
) -> list[Variant]:
    """A key of ``settings`` or ``grid`` changes the recipes that have it. Some recipe must."""
    loaded = [load_recipe(recipe) for recipe in recipes]
    names = [recipe.name for recipe in loaded]
    if not names or len({*names, CONTROL}) <= len(names):
        raise InputError(
            f"A sweep needs recipes with different names, but got: {', '.join(names) or 'none'}."
        )
    variants, keys = [Variant(recipe, {}) for recipe in loaded], set()
    for key, value in parsed(settings):
        keys.add(key)
        variants = [Variant(recipe, {}) for recipe, _ in _changed(variants, key, [value])]
    for key, values in grid.items() if isinstance(grid, Mapping) else map(_parse_axis, grid):
        if key in keys:
            raise InputError(f"{key} is set twice. Give all its values at once, as in {key}=A,B,C.")
        keys.add(key)
        values = json.loads(json.dumps([*values], default=_plain))  # as a stored sweep has them
        if not len(values) or any(a == b for a, b in itertools.combinations(values, 2)):
            raise InputError(f"The grid over {key} needs values that differ, as in {key}=A,B,C.")
        variants = _changed(variants, key, values)
    kinds = {variant.recipe.task.multi_label: variant.recipe.name for variant in variants}
    if len(kinds) > 1:
        raise InputError(
            f"{kinds[True]} gives a pixel several classes and {kinds[False]} one, so their scores "
            "cannot be compared. Sweep them apart."
        )
    return variants


def _changed(variants: list[Variant], key: str, values: Sequence[Any]) -> list[Variant]:
    changed, errors = [], []
    for recipe, point in variants:
        try:
            changed += [Variant(load_recipe(recipe, {key: v}), point | {key: v}) for v in values]
        except UnknownNameError as error:
            if error.name != key:
                raise
            changed.append(Variant(recipe, point))
            errors.append(error)
    if len(errors) == len(variants):
        raise errors[0]
    return changed


def _plain(value: Any) -> Any:
    if not isinstance(value, os.PathLike | np.generic | np.ndarray):
        raise InputError(f"A grid's values are numbers, text, lists or tables, not {value!r}.")
    return os.fspath(value) if isinstance(value, os.PathLike) else value.tolist()


def _parse_axis(text: str) -> tuple[str, list[Any]]:
    key, values = parse_setting(text)[0], text.partition("=")[2]
    listed = parse_value(f"[{values}]")
    return key, listed if isinstance(listed, list) else [*map(parse_value, values.split(","))]
