from pathlib import Path
from typing import Annotated

from hsijax.cli.common import options
from hsijax.cli.common.inputs import Inputs
from hsijax.cli.common.mapping import Delivery, deliver


def predict(
    *,
    model: Annotated[Path, options.positional("MODEL", "DIR/model of an earlier run.")],
    cubes: options.Cubes,
    output: options.Output,
    test_labels: options.TestLabels = None,
    delivery: Delivery,
    hosts: options.Hosts,
    inputs: Inputs,
) -> None:
    """Map one or more scenes with a saved model.

    A cube of another sensor is resampled, if both have wavelengths. Several cubes get a folder
    each, and the same command goes on with those that are not finished. Example:

    hsijax predict results/model next-line.hdr -o next-results
    """
    from hsijax.cli.common.batch import deliver_all
    from hsijax.cli.common.cubes import check_tests, entries_of
    from hsijax.cli.common.wildcards import distinct
    from hsijax.parallel.hosts import lead
    from hsijax.pipeline import load
    from hsijax.report.cube_folders import is_of_several
    from hsijax.report.folders import MODEL
    from hsijax.storage.record import sparing

    hosts.join()
    loaded = load(model)
    inputs.multi_label = loaded.task.multi_label
    inputs.check_use(test_labels)
    cubes = distinct(cubes, inputs)
    with sparing([model / MODEL]):  # where the folder of results stands for its model
        if len(cubes) > 1 or lead(lambda: is_of_several(output)):
            entries = entries_of(cubes, inputs, {"test-labels": test_labels}, loaded.bands.total)
            check_tests(entries, loaded.labels)
            return deliver_all(loaded, entries, output, delivery, inputs.notes)
        scene = inputs.scene(cubes[0], bands=loaded.bands.total)
        test = inputs.labels(test_labels, scene, like=loaded.labels) if test_labels else None
        return deliver(lambda: loaded, scene, [], test, output, delivery, inputs.notes)
