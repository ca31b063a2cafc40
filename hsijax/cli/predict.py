from pathlib import Path
from typing import Annotated

import hsijax
from hsijax.cli.common import options
from hsijax.cli.common.imports import Imports, import_files
from hsijax.cli.common.inputs import Inputs
from hsijax.cli.common.maps import Delivery
from hsijax.storage.record import sparing


def predict(
    *,
    model: Annotated[Path, options.positional("MODEL", "DIR/model of an earlier run.")],
    cubes: options.Cubes,
    output: options.Output,
    test_labels: options.TestLabels = None,
    imports: Imports = None,
    delivery: Delivery,
    hosts: options.Hosts,
    inputs: Inputs,
) -> None:
    """Map one or more scenes with a saved model.

    A cube of another sensor is resampled, if both have wavelengths. Several cubes get a folder
    each, and the same command goes on with those that are not finished. Of a folder of chips,
    the test chips are mapped and scored. Example:

    hsijax predict results/model next-line.hdr -o next-results
    """
    from hsijax.io.inputs.chip_folders import holds_chips
    from hsijax.io.inputs.cube_files import distinct

    hosts.join()
    import_files(imports)
    loaded = hsijax.load(model)
    reader = inputs.reader(loaded)
    reader.check_use(test_labels)
    cubes = distinct(cubes, reader)
    with sparing([model / "model"]):  # where the folder of results stands for its model
        if cubes[1:] or test_labels or not holds_chips(cubes[0]):
            delivery.write(loaded, cubes if cubes[1:] else cubes[0], output, reader, test_labels)
        else:
            delivery.write(loaded, hsijax.read_chips(cubes[0], reader=reader), output, reader, None)
