"""The parts and their cases, and what a worker does to run one. JAX is imported only there."""

import sys
import traceback
import warnings
from collections.abc import Iterator
from importlib import import_module
from itertools import takewhile
from pathlib import Path
from typing import Any

from experiments.gpu.figures import READY, Figure, Figures
from hsijax.cores import core_count
from hsijax.errors import HsijaxWarning, InputError, needing_packages

#: Each is a module of ``checks`` or ``timings``, whose ``run`` yields figures.
CHECKS = ("pretraining", "sweep", "cache", "kernels", "recipes")
TIMINGS = ("ceilings", "line", "mcae", "crf", "chips", "trials")
#: The default, a patch network, and one of several classes a pixel.
FEW_RECIPES = ("auto", "unet", "ssae-ecc")
_RECIPES = Path(__file__).parents[2] / "hsijax/recipes/built_in"
_LEAST_FREE = 4 * 10**9  # bytes, since several processes share the card

_begun: dict[str, Figures] = {}


def cases(few_recipes: bool = False) -> list[str]:
    """A case is a part, or ``recipes/NAME``."""
    names = FEW_RECIPES if few_recipes else sorted(path.stem for path in _RECIPES.glob("*.toml"))
    recipes = [f"recipes/{name}" for name in names]
    return [*(part for part in CHECKS if part != "recipes"), *recipes, *TIMINGS]


def advance(case: str, tiny: bool) -> tuple[list[Figure], str | None]:
    """Run a case to its end, or until it is ``READY``. Returns its figures, and any error."""
    figures: list[Figure] = []
    running: Any = _begun.setdefault(case, _run(case, tiny))
    try:
        for figure in takewhile(lambda found: found is not READY, running):
            # A plain number: an array would start JAX in the process that receives it.
            figures.append(figure._replace(value=float(figure.value)))
    except Exception:
        return figures, traceback.format_exc()
    return figures, None


def _run(case: str, tiny: bool) -> Iterator[Figure | None]:
    warnings.simplefilter("ignore", HsijaxWarning)  # they are about the small scenes
    part, *name = case.split("/")
    if part in TIMINGS:
        yield from import_module(f"experiments.gpu.timings.{part}").run(tiny)
    else:
        yield from import_module(f"experiments.gpu.checks.{part}").run(*name)


def machine(needs_gpu: bool) -> dict[str, Any]:
    """The devices and versions, or only a ``refusal``."""
    try:
        with needing_packages(f"This Python, {sys.executable},"):
            import jax

            from hsijax.parallel.devices import described, free_bytes, require_devices
            from hsijax.storage.versions import versions
        require_devices()
    except InputError as error:
        return {"refusal": str(error).replace("set JAX_PLATFORMS=cpu", "add --tiny")}
    free = free_bytes()
    if needs_gpu and jax.default_backend() != "gpu":
        return {
            "refusal": f"JAX finds no GPU, only: {described()}. Check that nvidia-smi lists one, "
            "that JAX is installed with its extra cuda12 or cuda13, and that neither "
            "JAX_PLATFORMS nor CUDA_VISIBLE_DEVICES hides it. "
            "To run on the CPU instead, add --tiny."
        }
    if free is not None and free < _LEAST_FREE:
        return {
            "refusal": f"The GPU is full: {free / 1e9:.1f} GB are free, and the checks need "
            f"{_LEAST_FREE / 1e9:.0f} GB. See with nvidia-smi what holds it, and stop that or "
            "choose another GPU with CUDA_VISIBLE_DEVICES."
        }
    facts = {"devices": described(), "free_bytes": free, "cores": core_count(most=1024)}
    return facts | {"versions": versions()}
