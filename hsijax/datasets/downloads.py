"""Get a scene's files into the cache, whole and checked, or not at all."""

import logging
import os
from collections.abc import Iterable
from pathlib import Path

from hsijax import progress
from hsijax.datasets.catalogue import Entry, File
from hsijax.errors import InputError
from hsijax.places import write_whole
from hsijax.storage.cache import cache_folder


def place_of(file: File) -> Path:
    return cache_folder() / "datasets" / file.name


def status(entry: Entry) -> str:
    if all(place_of(file).is_file() for file in entry.files):
        return "ready"
    return "to download" if entry.files[0].folders else "needs your own copy"


def fetch(file: File) -> Path:
    """The cached file, after trying each address in turn. ``HSIJAX_MIRROR`` replaces them all."""
    import pooch

    path = place_of(file)
    if path.is_file():
        _verify(file, path)
        return path
    mirrors = os.environ.get("HSIJAX_MIRROR", "").split() if file.folders else []
    failures = []
    pooch.get_logger().setLevel(logging.WARNING)
    for url in (f"{folder.rstrip('/')}/{file.name}" for folder in mirrors or file.folders):
        progress.say(f"Downloading {url}")
        try:
            with progress.task(f"Downloading {file.name}", 1):
                downloader, checksum = pooch.HTTPDownloader(timeout=30), f"sha256:{file.sha256}"
                pooch.retrieve(url, checksum, file.name, path.parent, downloader=downloader)
            return path
        except ValueError:
            failures.append(f"{url} sent something else, such as a web page: the checksum is wrong")
        except OSError as error:
            answer = getattr(getattr(error, "response", None), "status_code", None)
            broken = f"failed or broke off ({type(error).__name__})"
            failures.append(f"{url} answered {answer}" if answer else f"{url} {broken}")
    tried = "; ".join(failures)
    cause = f"could not be downloaded: {tried}" if tried else "may not be redistributed"
    raise InputError(
        f"{file.name} {cause}. Put a copy by hand at {path}, or give it to "
        "`hsijax datasets NAME --from PATH`."
    )


def adopt(entry: Entry, sources: Iterable[Path]) -> None:
    """Copy files that were fetched by hand into the cache."""
    wanted = {file.name.lower(): file for file in entry.files}
    for source in sources:
        paths = source.iterdir() if source.is_dir() else [source]
        found = [path for path in paths if path.name.lower() in wanted and path.is_file()]
        if not found:
            names = ", ".join(file.name for file in entry.files) or "none, as it is built in"
            raise InputError(
                f"{source} is not a file of {entry.title}, and holds none. Its files: {names}."
            )
        for path in found:
            file = wanted[path.name.lower()]
            _verify(file, path)
            try:
                place_of(file).parent.mkdir(parents=True, exist_ok=True)
                write_whole(place_of(file), path.read_bytes())
            except OSError as error:
                raise InputError(
                    f"{path} could not be copied to the cache: {error}. Free some space, or set "
                    f"HSIJAX_CACHE."
                ) from None


def _verify(file: File, path: Path) -> None:
    import pooch

    if file.sha256 and (found := pooch.file_hash(str(path))) != file.sha256:
        raise InputError(
            f"{path} is not the published {file.name}: its SHA-256 is {found}, not {file.sha256}. "
            "Replace or remove it. Any other cube can be given by its path, with `labels`."
        )
