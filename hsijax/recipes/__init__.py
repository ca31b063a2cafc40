"""Reading a recipe, with its choices and overrides."""
