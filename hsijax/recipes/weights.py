"""Checksums of the weights that a recipe's stages read, by which a change is noticed."""

import hashlib
import inspect
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Literal, get_origin, get_type_hints

import jax
import numpy as np

from hsijax.features.file_backed import FileBacked
from hsijax.recipes.recipe import Recipe
from hsijax.settings import setting_fields
from hsijax.stage import Stage

_compiled_with: dict[str, str] = {}  # the checksums that this process has met


def refreshed(recipe: Recipe) -> dict[str, str]:
    """Its checksums. Programs are compiled anew if they may hold older weights as constants."""
    checksums = weights_checksums(recipe)
    if have_changed(_compiled_with, checksums):
        jax.clear_caches()
    _compiled_with.update(checksums)
    return checksums


def have_changed(before: dict[str, str], now: dict[str, str]) -> bool:
    return any(before.get(name, own) != own for name, own in now.items())


def weights_checksums(recipe: Recipe) -> dict[str, str]:
    """Of pretrained weights, and of any other file or folder that a setting names.

    For a user's stage they also cover the arrays and paths that its code names directly: attributes
    of its class, and the globals and closures of its methods.
    """
    stages = [own for own in dict.fromkeys(recipe.stages) if _may_read(own)]
    if not stages:  # then Flax need not be imported
        return {}
    from hsijax.nn.weights import checksum_of

    no_files = {*recipe.tree["views"], *recipe.weights}
    others = (pair for stage in stages for pair in _checksums(stage, no_files))
    return {name: checksum_of(name) for name in recipe.weights} | dict(others)


def _may_read(stage: Stage) -> bool:
    return isinstance(stage, FileBacked) or not type(stage).__module__.startswith("hsijax.")


def _checksums(stage: Stage, no_files: set[str]) -> Iterator[tuple[str, str]]:
    hints = get_type_hints(type(stage))
    free = (name for name in setting_fields(stage) if get_origin(hints[name]) is not Literal)
    named = {name: getattr(stage, name) for name in free if name not in stage.nested}
    for name, value in (named | _named_by_code(type(stage))).items():
        leaves = jax.tree.leaves(value)
        for path in (own for own in leaves if isinstance(own, str | Path) and own not in no_files):
            if files := _files(path):
                yield str(path), _digest(map(_of_file, files))
        if arrays := [own for own in leaves if isinstance(own, np.ndarray | jax.Array)]:
            yield f"{stage.kind}.{name}", _digest(map(_of_array, arrays))


def _named_by_code(cls: type[Stage]) -> dict[str, object]:
    found: dict[str, object] = {}
    for own in reversed(cls.__mro__):
        if issubclass(own, Stage) and not own.__module__.startswith("hsijax."):
            fields = {"kind", *setting_fields(cls)}
            found |= {k: v for k, v in vars(own).items() if k not in fields and k[:2] != "__"}
            for name, method in vars(own).items():
                if inspect.isfunction(method) and name[:2] != "__":
                    seen = inspect.getclosurevars(method)
                    found |= {**seen.globals, **seen.nonlocals}
    return found


def _files(name: str | Path) -> list[Path]:
    """None for text that is no path, or that names the working folder or one above it."""
    with suppress(OSError, ValueError, RuntimeError):
        path = Path(name).expanduser()
        if not Path.cwd().is_relative_to(path.resolve()):
            return [own for own in (path, *sorted(path.rglob("*"))) if own.is_file()]
    return []


def _of_file(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _of_array(array: np.ndarray | jax.Array) -> bytes:
    keys = isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(array) if keys else array).tobytes()


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:8]
