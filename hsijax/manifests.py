"""Reading a stored folder: its JSON manifest, its version, and what to say if it is damaged."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hsijax.errors import InputError

Json = dict[str, Any]


@contextmanager
def manifest_at(path: Path, kind: str, newest: int, what: str, remedy: str) -> Iterator[Json]:
    """Yield the manifest. Whatever then proves missing or malformed becomes an ``InputError``."""
    try:
        manifest = json.loads(path.read_bytes())
        if manifest.get("format", "") != kind:
            raise ValueError(f"the format is {manifest['format']!r}")
        if (version := manifest["format_version"]) > newest:
            newer = f"it has format version {version}, and this hsijax reads up to {newest}."
            raise InputError(f"{newer} Upgrade hsijax.")
        yield manifest
    except InputError as error:
        raise InputError(f"{what} in {path.parent} cannot be used: {error}") from None
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        fault = "is damaged" if path.exists() else "cannot be read"
        cause = f"{path.name} lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{what} in {path.parent} {fault}: {cause}. {remedy}") from error


def stored_json(path: Path) -> Json:
    """Empty if it is missing or damaged."""
    with suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
        if isinstance(found := json.loads(path.read_bytes()), dict):
            return found
    return {}
