from pathlib import Path
from typing import Annotated

from typer import Option

from hsijax.cli.common import options
from hsijax.cli.common.inputs import Inputs
from hsijax.cli.common.mapping import Align, Delivery, Method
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
    from hsijax.cli.common.cubes import entries_of
    from hsijax.cli.common.wildcards import distinct
    from hsijax.labelling.scenes import Scenes

    delivery = Delivery(align, memory=memory, overwrite=overwrite)
    inputs.check_use(labels)
    if len(cubes := distinct(cubes, inputs)) > 1:
        entries = entries_of(cubes, inputs, {"labels": labels})
        scenes = Scenes([entry.open for entry in entries], cubes)
        first = [entry.readers["labels"] for entry in entries]
    else:
        saved = output / "labels.tif"
        scene = inputs.scene(cubes[0], labels=[saved] if saved.exists() else labels)
        scenes = Scenes([scene], cubes)
        first = [(lambda scene: inputs.labels(labels, scene)) if labels else None]
    serving.run(scenes, output, first, method, inputs.flags(), delivery)
