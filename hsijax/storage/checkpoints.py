"""Trees of arrays on disk, through Orbax.

Orbax holds the arrays by number. The tree around them and a checksum of each file are returned as
plain values for the caller's manifest: reading needs no template, and notices any damage.
"""

import errno
import zlib
from collections import namedtuple
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from hsijax.errors import silenced
from hsijax.manifests import Json
from hsijax.ops.exported import Exported
from hsijax.paths import plain_path

_LOGGERS = "absl", "asyncio"  # where Orbax gives advice and tracebacks of its own


def write_tree(folder: Path, tree: PyTree) -> Json:
    """Store nested arrays and exported networks. Returns the outline that reading needs."""
    arrays: dict[str, np.ndarray] = {}

    def outline(node: PyTree) -> object:
        if node is None or type(node) in (bool, int, float, str):
            return node
        if isinstance(node, Exported):
            return {"exported": outline(vars(node) | {"code": np.frombuffer(node.code, np.uint8)})}
        if isinstance(node, Mapping):
            return {"dict": [[key, outline(value)] for key, value in node.items()]}
        if isinstance(node, list):
            return {"list": [outline(item) for item in node]}
        if isinstance(node, tuple):
            return {"tuple": list(map(outline, node)), "fields": getattr(node, "_fields", None)}
        array, name = np.asarray(node), str(len(arrays))
        if array.size:  # Orbax refuses empty arrays
            arrays[name] = array.ravel()
        return {"array": name, "shape": array.shape, "dtype": array.dtype.name}

    result = outline(tree)
    try:
        with silenced(*_LOGGERS):
            _save(plain_path(folder.resolve()), arrays or {"none": np.zeros(1)})
    except ValueError as error:  # how TensorStore reports the system's errors
        if "Error writing" not in str(error) and "os_error" not in str(error):
            raise
        raise OSError(errno.EIO, "the checkpoint could not be written in full") from error
    # Orbax writes the folder's whole path into its mark, which a shared model should not carry.
    (folder / "commit_success.txt").write_text("Finished.")
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {"tree": result, "files": {p.relative_to(folder).as_posix(): _crc(p) for p in files}}


def read_tree(folder: Path, outline: Json) -> PyTree:
    """The tree that ``write_tree`` stored. Raises ``ValueError`` if it is damaged."""
    from orbax.checkpoint import v1 as ocp

    # Before Orbax sees them: its background threads print tracebacks when a read fails.
    for name, checksum in outline["files"].items():
        if not (folder / name).is_file() or _crc(folder / name) != checksum:
            raise ValueError(f"{folder.name}/{name} is missing or altered")
    options = ocp.options.MultiprocessingOptions(**_this_process())
    with silenced(*_LOGGERS), ocp.Context(multiprocessing_options=options):
        arrays = ocp.load(plain_path(folder.resolve()))

    def rebuild(node: object) -> PyTree:
        if not isinstance(node, dict):
            return node
        if "exported" in node:
            fields = rebuild(node["exported"])
            return Exported(**fields | {"code": fields["code"].tobytes()})
        if "dict" in node:
            return {key: rebuild(value) for key, value in node["dict"]}
        if "list" in node:
            return [rebuild(item) for item in node["list"]]
        if "tuple" in node:
            items = tuple(rebuild(item) for item in node["tuple"])
            return namedtuple("State", node["fields"])(*items) if node["fields"] else items
        stored = arrays[node["array"]] if all(node["shape"]) else []
        return np.asarray(stored, node["dtype"]).reshape(node["shape"])

    return rebuild(outline["tree"])


def _save(folder: Path, arrays: dict[str, np.ndarray]) -> None:
    """In place: Orbax would rename the folder, which a mounted bucket refuses."""
    import orbax.checkpoint as v0
    from orbax.checkpoint import v1 as ocp

    in_place = ocp.options.AtomicityOptions(mode=v0.options.AtomicityMode.COMMIT_FILE)
    if jax.process_count() == 1:
        with ocp.Context(atomicity_options=in_place):
            ocp.save(folder, arrays)
        return
    # Whatever its options, v1's `save` waits for every process. It does read what v0 writes.
    own = v0.options.MultiprocessingOptions(**_this_process())
    handler = v0.StandardCheckpointHandler(multiprocessing_options=own)
    saver = v0.Checkpointer(handler, atomicity_options=in_place.v0(), multiprocessing_options=own)
    saver.save(folder, arrays)


def _this_process() -> dict[str, Any]:
    """Under ``jax.distributed`` Orbax would otherwise wait for every process to call it too."""
    own = jax.process_index()
    return {"primary_host": own, "active_processes": {own}, "barrier_sync_key_prefix": f"own-{own}"}


def _crc(path: Path) -> int:
    return zlib.crc32(path.read_bytes())
