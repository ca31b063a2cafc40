"""What a stored result says of the software that made it."""

import platform
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version

import jax

from hsijax import __version__


def versions() -> dict[str, str]:
    found = {"hsijax": __version__}
    for name in ("jax", "flax", "optax", "numpy", "rasterio"):
        with suppress(PackageNotFoundError):  # the core runs without rasterio
            found[name] = version(name)
    return found | {"python": platform.python_version(), "backend": jax.default_backend()}
