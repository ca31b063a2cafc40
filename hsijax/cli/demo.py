from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from hsijax.cli.common import options
from hsijax.cli.common.mapping import Delivery, Method, fit_and_map
from hsijax.cli.common.page_server import Serving
from hsijax.errors import InputError
from hsijax.progress import say

if TYPE_CHECKING:
    from hsijax.scene import Scene

_CREDIT = "Data: Baumgardner, Biehl and Landgrebe, doi:10.4231/R7RX991C, CC BY 3.0."
_FOLDERS = "The folder for the results. [default: hsijax-demo, or hsijax-label]"


def demo(
    *,
    output: Annotated[Path | None, options.valued("DIR", _FOLDERS, "--output", "-o")] = None,
    label: Annotated[
        bool, Option("--label", help="Open the labelling page, with two labels a class.")
    ] = False,
    serving: Serving,
    method: Method,
    delivery: Delivery,
) -> None:
    """Classify Indian Pines from 15 labels a class.

    The map is scored on the other labels. Needs no network.
    """
    from hsijax.datasets import indian_pines
    from hsijax.splits import per_class

    scene, truth = indian_pines()
    train, _, test = per_class(truth, 2 if label else 15, seed=method.seed)
    if not label:
        if serving != Serving():
            raise InputError("--port and --no-browser are for the page. Add --label.")
        output = output or Path("hsijax-demo")
        return fit_and_map(scene, [train], test, output, method, delivery, [_CREDIT])

    from hsijax.labelling.scenes import Scenes

    if delivery.unknown or delivery.envi or delivery.polygons:
        raise InputError(
            "The page takes none of --unknown, --envi and --polygons. Add them to the command "
            "that Finish shows."
        )
    say(_CREDIT)
    scenes, output = Scenes([_as_file(scene)]), output or Path("hsijax-label")
    return serving.run(scenes, output, [train], method, [], delivery)


def _as_file(scene: "Scene") -> Path:
    """In the cache, for the command that Finish shows."""
    from hsijax.places import write_whole
    from hsijax.storage.cache import cache_folder

    assert scene.wavelengths is not None
    header, centres = cache_folder() / "indian-pines.hdr", ", ".join(map(str, scene.wavelengths))
    keys = {"lines": scene.rows, "samples": scene.cols, "bands": scene.bands, "data type": 12}
    text = "".join(f"{key} = {value}\n" for key, value in keys.items())
    text += f"interleave = bip\nbyte order = 0\nwavelength units = nm\nwavelength = {{{centres}}}\n"
    try:
        header.parent.mkdir(parents=True, exist_ok=True)
        write_whole(header.with_suffix(".img"), scene.read().astype("<u2").tobytes())
        write_whole(header, f"ENVI\n{text}")
    except OSError as error:
        raise InputError(
            f"{header} cannot be written: {error.strerror}. Set HSIJAX_CACHE to another folder."
        ) from None
    return header
