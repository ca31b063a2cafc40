from pathlib import Path
from typing import Annotated

from typer import Option

from hsijax.cli import options
from hsijax.cli.inputs import Inputs
from hsijax.cli.mapping import fit_and_map


def classify(
    cube: options.Cube,
    labels: Annotated[Path, Option(help="The training labels: a raster of class ids, 0 for none.")],
    output: options.Output,
    recipe: options.RecipeName = None,
    settings: options.Settings = None,
    validation_labels: Annotated[
        Path | None, Option(help="Labels that only stop training and choose settings.")
    ] = None,
    test_labels: options.TestLabels = None,
    seed: options.Seed = 0,
    estimate: options.Estimate = True,
    memory: options.Memory = "2GB",
    overwrite: options.Overwrite = False,
    variable: options.Variable = None,
    axes: options.Axes = "auto",
    nodata: options.Nodata = None,
    labels_variable: options.LabelsVariable = None,
    unlabelled: options.Unlabelled = None,
) -> None:
    """Fit a recipe to a cube and its labels, and map the scene.

    Writes map.tif, probabilities.tif, confidence.tif, map.png, report.html, report.json and the
    model. Example:

    hsijax classify cube.hdr --labels labels.tif -o results
    """
    inputs = Inputs(variable, axes, nodata, labels_variable, unlabelled)
    scene = inputs.scene(cube, labels=labels)
    train = inputs.labels(labels, scene)
    validation = inputs.labels(validation_labels, scene) if validation_labels else None
    test = inputs.labels(test_labels, scene) if test_labels else None

    from hsijax.pipeline import DEFAULT_RECIPE, load_recipe

    fit_and_map(
        scene,
        train,
        load_recipe(recipe or DEFAULT_RECIPE, settings or ()),
        output,
        validation=validation,
        test=test,
        notes=inputs.notes,
        seed=seed,
        estimate=estimate,
        memory=memory,
        overwrite=overwrite,
    )
