from pathlib import Path
from typing import Annotated

from typer import Argument

from hsijax.cli import options
from hsijax.cli.inputs import Inputs
from hsijax.cli.mapping import only_map


def predict(
    model: Annotated[Path, Argument(help="DIR/model of an earlier run.", show_default=False)],
    cube: options.Cube,
    output: options.Output,
    test_labels: options.TestLabels = None,
    memory: options.Memory = "2GB",
    overwrite: options.Overwrite = False,
    variable: options.Variable = None,
    axes: options.Axes = "auto",
    nodata: options.Nodata = None,
    labels_variable: options.LabelsVariable = None,
    unlabelled: options.Unlabelled = None,
) -> None:
    """Map a scene with a saved model.

    Example:

    hsijax predict results/model next-line.hdr -o next-results
    """
    from hsijax.pipeline import load

    loaded, inputs = load(model), Inputs(variable, axes, nodata, labels_variable, unlabelled)
    scene = inputs.scene(cube, bands=loaded.bands.total)
    test = inputs.labels(test_labels, scene) if test_labels else None
    only_map(
        loaded, scene, output, test=test, notes=inputs.notes, memory=memory, overwrite=overwrite
    )
