from pathlib import Path

from hsijax.cli import options
from hsijax.cli.mapping import fit_and_map


def demo(
    output: options.Output = Path("hsijax-demo"),
    recipe: options.RecipeName = None,
    settings: options.Settings = None,
    seed: options.Seed = 0,
    estimate: options.Estimate = True,
    memory: options.Memory = "2GB",
    overwrite: options.Overwrite = False,
) -> None:
    """Classify Indian Pines from 15 labels a class.

    The map is scored on the other labels. Needs no network.
    """
    from hsijax.datasets import indian_pines
    from hsijax.pipeline import DEFAULT_RECIPE, load_recipe
    from hsijax.pipeline.fitting import check_seed
    from hsijax.splits import per_class

    check_seed(seed)
    scene, truth = indian_pines()
    split = per_class(truth, 15, seed=seed)
    credit = "Data: Baumgardner, Biehl and Landgrebe, doi:10.4231/R7RX991C, CC BY 3.0."
    fit_and_map(
        scene,
        split.train,
        load_recipe(recipe or DEFAULT_RECIPE, settings or ()),
        output,
        test=split.test,
        notes=[credit],
        seed=seed,
        estimate=estimate,
        memory=memory,
        overwrite=overwrite,
    )
