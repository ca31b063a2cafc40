from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

import hsijax
from hsijax.cli.common import options
from hsijax.cli.common.maps import Delivery, Method
from hsijax.cli.common.page_server import Serving
from hsijax.errors import InputError
from hsijax.progress import say

_CREDIT = "Data: Baumgardner, Biehl and Landgrebe, doi:10.4231/R7RX991C, CC BY 3.0."
_FOLDERS = "The folder for the results. [default: hsijax-demo, or hsijax-label]"


def demo(
    *,
    output: Annotated[Path | None, options.valued("DIR", _FOLDERS, "--output", "-o")] = None,
    on_page: Annotated[
        bool, Option("--label", help="Open the labelling page, with two labels a class.")
    ] = False,
    serving: Serving,
    method: Method,
    delivery: Delivery,
) -> None:
    """Classify Indian Pines from 15 labels a class.

    The map is scored on the other labels. Needs no network.
    """
    scene, truth = hsijax.datasets.indian_pines()
    train, _, test = hsijax.splits.per_class(truth, 2 if on_page else 15, seed=method.seed)
    if not on_page:
        if serving != Serving():
            raise InputError("--port and --no-browser are for the page. Add --label.")
        scene, reader = hsijax.cached(scene), hsijax.Reader()
        reader.notes.append(_CREDIT)
        fit = partial(method.fitter(delivery), scene, train)
        return delivery.write(fit, scene, output or Path("hsijax-demo"), reader, test, [train])

    from hsijax.datasets.demo_file import cached_file
    from hsijax.labelling.scenes import Scenes

    if options.given(delivery).keys() - {"align", "memory", "overwrite"}:
        raise InputError(
            "The page takes none of --unknown, --min-patch, --pixel-size, --envi and --polygons. "
            "Add them to the command that Finish shows."
        )
    say(_CREDIT)
    scenes = Scenes([cached_file(scene)])
    return serving.run(scenes, output or Path("hsijax-label"), [train], method, delivery)
