"""Reading a recipe, with its choices and overrides."""

from hsijax import classifiers, features, smoothers  # noqa: F401 (they register their stages)
