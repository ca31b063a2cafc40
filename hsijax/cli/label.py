from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from hsijax.cli.common import options
from hsijax.cli.common.inputs import Inputs
from hsijax.cli.common.maps import Align, Delivery, Method
from hsijax.cli.common.page_server import Serving


def label(
    *,
    cubes: options.Cubes,
    output: Annotated[
        Path, options.valued("DIR", "The folder for the labels and results.", "--output", "-o")
    ],
    labels: Annotated[
        list[Path] | None, Option(help="Labels to start from, in any form that classify takes.")
    ] = None,
    serving: Serving,
    method: Method,
    align: Align = "auto",
    memory: options.Memory = "1.5GB",
    overwrite: options.Overwrite = False,
    inputs: Inputs,
) -> None:
    """Label in the browser, and see the map follow each stroke.

    Every edit is saved at once, and the same command goes on where it stopped. Finish writes the
    results of classify. It needs the extra `label`. Example:

    hsijax label cube.hdr -o results
    """
    from hsijax.io.inputs.cube_files import CubeFile, distinct
    from hsijax.io.inputs.label_files import PairedLabels
    from hsijax.labelling.scenes import Scenes

    reader, delivery = inputs.reader(), Delivery(align, memory=memory, overwrite=overwrite)
    reader.check_use(labels)
    check = reader.classes.check if labels else lambda: None
    if len(cubes := distinct(cubes, reader)) > 1:
        paired = PairedLabels("labels", labels, cubes, reader)
        return serving.run(
            Scenes(paired.cube_files()), output, paired.readers, method, delivery, check
        )

    saved = output / "labels.tif"
    mask = saved if saved.exists() else labels[0] if labels else None
    scenes = Scenes([CubeFile(cubes[0], reader, mask)])
    reader.noted(scenes.open(0))
    first = partial(reader.labels, labels) if labels else None
    return serving.run(scenes, output, [first], method, delivery, check)
