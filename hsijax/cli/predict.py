from pathlib import Path
from typing import Annotated

from hsijax.cli.common import options
from hsijax.cli.common.inputs import Inputs
from hsijax.cli.common.mapping import Delivery, deliver


def predict(
    *,
    model: Annotated[Path, options.positional("MODEL", "DIR/model of an earlier run.")],
    cube: options.Cube,
    output: options.Output,
    test_labels: options.TestLabels = None,
    delivery: Delivery,
    hosts: options.Hosts,
    inputs: Inputs,
) -> None:
    """Map a scene with a saved model.

    A cube of another sensor is resampled, if both have wavelengths. Example:

    hsijax predict results/model next-line.hdr -o next-results
    """
    from hsijax.pipeline import load

    hosts.join()
    loaded = load(model)
    inputs.multi_label = loaded.task.multi_label
    scene = inputs.scene(cube, bands=loaded.bands.total)
    test = inputs.labels(test_labels, scene, like=loaded.labels) if test_labels else None
    deliver(lambda: loaded, scene, [], test, output, delivery, inputs.notes)
