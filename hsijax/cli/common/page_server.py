"""What ``label`` and ``demo --label`` share: serve the page until Ctrl-C."""

import os
import sys
import webbrowser
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from time import sleep
from typing import TYPE_CHECKING, Annotated
from urllib.parse import urlsplit

from typer import Option

from hsijax.cli.common.compilation import start_devices
from hsijax.cli.common.imports import as_words
from hsijax.cli.common.maps import Delivery, Method
from hsijax.cli.common.options import valued
from hsijax.cli.common.terminal import show

if TYPE_CHECKING:
    from hsijax.labelling.scenes import Scenes


@dataclass
class Serving:
    port: Annotated[int | None, valued("N", "The page's port. [default: any]")] = None
    browser: Annotated[bool, Option(help="Open the page in a browser.")] = True

    def run(
        self,
        scenes: "Scenes",
        output: Path,
        labels: Sequence[object],
        method: Method,
        delivery: Delivery,
        check: Callable[[], None] = lambda: None,
    ) -> None:
        from hsijax.bands.sample import is_small
        from hsijax.labelling.page import start
        from hsijax.labelling.refit import Refitter
        from hsijax.parallel.memory import tune_allocator
        from hsijax.pipeline import DEFAULT_RECIPE

        recipe = method.recipe or DEFAULT_RECIPE, method.settings or ()
        mapping = delivery.align, delivery.memory
        how = Refitter(*recipe, method.seed, method.estimate, *mapping, as_words())
        if not is_small(scenes.open(0)):
            tune_allocator(for_speed=False)
        start_devices()
        with start(scenes, output, labels, how, self.port or 0, delivery.overwrite, check) as page:
            with suppress(KeyboardInterrupt):
                port = urlsplit(page.address).port
                print(f"Open {page.address}")
                print(f"From another machine, first run there: ssh -L {port}:127.0.0.1:{port} HOST")
                print("Ctrl-C stops it.", flush=True)
                if self.browser and _has_screen():
                    webbrowser.open(page.address)
                while True:
                    sleep(3600)
            show(f"Stopped. The labels are saved in {output}.")


def _has_screen() -> bool:
    """Without one, a text browser might take over the terminal."""
    return sys.platform != "linux" or any(map(os.getenv, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
