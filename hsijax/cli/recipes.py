import json
from typing import Annotated

from typer import Argument, Option

from hsijax.cli.common.imports import Imports, import_files
from hsijax.cli.common.terminal import print_table, show


def recipes(
    name: Annotated[
        str | None, Argument(help="A recipe to print, by name or as a file.", show_default=False)
    ] = None,
    full: Annotated[
        bool, Option("--full", help="Print it as JSON with every setting that --set can change.")
    ] = False,
    imports: Imports = None,
) -> None:
    """List the recipes, or print one as TOML to copy and change."""
    from hsijax.recipes.recipe import DEFAULT_RECIPE, load_recipe, recipe_names, recipe_path
    from hsijax.storage.text import read_text

    import_files(imports)
    if name is None:
        marks = {DEFAULT_RECIPE: " (default)"}
        rows = [[k, load_recipe(k).description + marks.get(k, "")] for k in recipe_names()]
        print_table(rows, left=2)
        return
    recipe = load_recipe(name)
    text = json.dumps(recipe.tree, indent=2) if full else read_text(recipe_path(name)).text
    show(text.expandtabs().rstrip())
