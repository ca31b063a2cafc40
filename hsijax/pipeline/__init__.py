"""Recipes, fitting, tiled prediction and the saved model."""

from hsijax.pipeline.chips import Chips
from hsijax.pipeline.fitting.fit import fit
from hsijax.pipeline.mapping.prediction import predict
from hsijax.pipeline.mapping.result import Result
from hsijax.pipeline.model import Model
from hsijax.pipeline.preparation.scene_cache import cached
from hsijax.pipeline.storage import load, save
from hsijax.pipeline.suggestions import suggest
from hsijax.recipes.recipe import DEFAULT_RECIPE, Recipe, load_recipe, recipe_names

__all__ = [
    "DEFAULT_RECIPE", "Chips", "Model", "Recipe", "Result", "cached", "fit", "load", "load_recipe",
    "predict", "recipe_names", "save", "suggest",
]  # fmt: skip
