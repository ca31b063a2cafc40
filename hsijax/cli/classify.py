from pathlib import Path
from typing import Annotated

from typer import Option

from hsijax.cli.common import options
from hsijax.cli.common.inputs import Inputs
from hsijax.cli.common.mapping import Delivery, Method, fit_and_map


def classify(
    *,
    cube: options.Cube,
    labels: Annotated[
        Path, Option(help="The training labels: a raster, points or polygons, or a CSV.")
    ],
    output: options.Output,
    validation_labels: Annotated[
        Path | None, Option(help="Labels that only stop training and choose settings.")
    ] = None,
    test_labels: options.TestLabels = None,
    method: Method,
    delivery: Delivery,
    inputs: Inputs,
) -> None:
    """Fit a recipe to a cube and its labels, and map the scene.

    Writes map.tif, probabilities.tif, confidence.tif, map.png, report.html, report.json and the
    model. Example:

    hsijax classify cube.hdr --labels fields.gpkg --class-field crop -o results
    """
    inputs.multi_label = method.loaded().task.multi_label
    scene = inputs.scene(cube, labels=labels)
    used = [inputs.labels(labels, scene)]
    if validation_labels:
        used.append(inputs.labels(validation_labels, scene, like=used[0]))
    test = inputs.labels(test_labels, scene, like=used[0]) if test_labels else None
    fit_and_map(scene, used, test, output, method, delivery, inputs.notes)
