"""A run's folder, on a disk or in a bucket: its settings and its checkpoints.

A kill at any moment leaves the newest finished checkpoint whole.
"""

import json
import re
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hsijax.errors import InputError, warn
from hsijax.manifests import Json
from hsijax.nn.weights import ARRAYS, MANIFEST
from hsijax.places import (
    Place,
    copy_files,
    entries,
    is_local,
    remove,
    remove_if_empty,
    workbench,
    write_whole,
)
from hsijax.pretraining.corpus.stored import MANIFEST as CORPUS_MANIFEST
from hsijax.pretraining.corpus.stored import lacking_libraries, remove_corpus
from hsijax.pretraining.history import COLUMNS, HEADER, HISTORY
from hsijax.pretraining.settings import CORPUS_SETTINGS, PLAIN_LOSS
from hsijax.shapes import Variables
from hsijax.storage.checkpoints import read_tree, write_tree
from hsijax.storage.folder import differences, require_same
from hsijax.storage.record import Record

FORMAT_VERSION = 4  # docs/stored-formats.md says what the earlier ones lack
CORPUS = "corpus"
PICTURES = "loss.png", "reconstructions.png"
_CHECKPOINTS, _MANIFEST = "checkpoints", "checkpoint.json"
_CHECKPOINT = re.compile(r"stage-\d+-step-\d+")
_UNFINISHED = "unfinished"  # tells a checkpoint that a kill cut short from a damaged one


class Checkpoint(NamedTuple):
    finished: list[Variables]  # of the stages before this one
    step: int  # within the stage, which is also the place in its data
    state: list[np.ndarray] | None  # the leaves of its `TrainState`, once it has begun
    history: Float[np.ndarray, "steps columns"]


def loss_settings(folder: Place, method: str) -> dict[str, float]:
    """Those of the run in ``folder``, so that it resumes though it began under other defaults."""
    try:
        header = _read_header(folder / HEADER)
        return {key: header["settings"][key] for key in PLAIN_LOSS if header["method"] == method}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}


def claim(folder: Place, header: Json, *, overwrite: bool) -> bool:
    """Go on with the run that ``header`` describes, or clear the folder for it, or refuse.

    A corpus that would be written alike is kept. So are finished weights, until new ones are.

    Returns whether the run draws its patches from memory. ``header["in_memory"]`` decides that for
    a run with no corpus and no checkpoint, since the two kinds of corpus shuffle differently.
    """
    header = json.loads(json.dumps({"format_version": FORMAT_VERSION, **header}))
    record = Record(folder, HEADER)
    record.require_own([HEADER, HISTORY, *PICTURES, ARRAYS, MANIFEST])
    if not (folder / HEADER).exists():
        if found := [name for name in (CORPUS, _CHECKPOINTS) if (folder / name).exists()]:
            raise InputError(
                f"{folder} holds {', '.join(found)}, but no {HEADER}, so they are not from a run "
                "that can be resumed. Choose another folder."
            )
        if (folder / MANIFEST).exists() and not overwrite:
            raise InputError(
                f"{folder} holds weights. Choose another folder, or add `overwrite=True`."
            )
    elif changes := _changes(folder / HEADER, header):
        same_corpus = not _changes(folder / HEADER, header, _of_corpus)
        trained = _checkpoints(folder) or (folder / MANIFEST).exists()
        if not overwrite and (trained or not same_corpus):
            require_same(folder, "a run", changes)
        for path in _checkpoints(folder):
            _remove_checkpoint(path)
        remove_if_empty(folder / _CHECKPOINTS)
        if not same_corpus:
            remove_corpus(folder / CORPUS)
        record.remove([HISTORY])
    if _checkpoints(folder):
        header["in_memory"] = _read_header(folder / HEADER).get("in_memory", False)
    elif (folder / CORPUS / CORPUS_MANIFEST).exists() and not lacking_libraries():
        header["in_memory"] = False
    record.write(HEADER, json.dumps(header, indent=1))
    return header["in_memory"]


def save(folder: Place, checkpoint: Checkpoint) -> None:
    """Keep this checkpoint and the one before. No other goes until this one is finished."""
    name = f"stage-{len(checkpoint.finished) + 1:02d}-step-{checkpoint.step:08d}"
    target, others = folder / _CHECKPOINTS / name, _checkpoints(folder)
    if target in others:
        _remove_checkpoint(target)
    if is_local(target):
        target.mkdir(parents=True, exist_ok=True)
    (target / _UNFINISHED).write_bytes(b"")
    with workbench(target) as bench:
        outline = write_tree(bench / "arrays", checkpoint._asdict())
        copy_files(bench / "arrays", target / "arrays", outline["files"])
    manifest = {"format_version": FORMAT_VERSION, "checksum": _crc(outline), "arrays": outline}
    write_whole(target / _MANIFEST, json.dumps(manifest))
    (target / _UNFINISHED).unlink()
    earlier = [path for path in others if path.name < name and (path / _MANIFEST).exists()]
    for path in others:
        if path not in (target, *earlier[-1:]):
            _remove_checkpoint(path)


def _load(path: Place) -> Checkpoint:
    """Raises ``ValueError`` if it is damaged."""
    try:
        manifest = json.loads((path / _MANIFEST).read_bytes())
        if manifest["checksum"] != _crc(manifest["arrays"]):
            raise ValueError(f"{_MANIFEST} is altered")
        with workbench(path / "arrays") as bench:
            copy_files(path / "arrays", bench, manifest["arrays"]["files"])
            found = Checkpoint(**read_tree(bench, manifest["arrays"]))
    except (FileNotFoundError, NotADirectoryError, LookupError, TypeError) as error:
        raise ValueError(f"{_MANIFEST} or an array is missing or incomplete") from error
    lacking = len(COLUMNS) - found.history.shape[1]
    history = np.pad(found.history, ((0, 0), (0, lacking)), constant_values=np.nan)
    return found._replace(history=history)


def newest(folder: Place) -> Checkpoint:
    """The newest checkpoint that can be read, or else the start of a run."""
    for path in reversed(_checkpoints(folder)):
        names = [entry.name for entry in entries(path)]
        if _MANIFEST not in names and (_UNFINISHED in names or "arrays" not in names):
            continue
        try:
            return _load(path)
        except ValueError as error:
            warn(f"The checkpoint {path} is damaged ({error}). Falling back to what came before.")
    return Checkpoint([], 0, None, np.zeros((0, len(COLUMNS))))


def _checkpoints(folder: Place) -> list[Place]:
    """A copy under another name is the user's."""
    return [path for path in entries(folder / _CHECKPOINTS) if _CHECKPOINT.fullmatch(path.name)]


def _remove_checkpoint(path: Place) -> None:
    (path / _UNFINISHED).write_bytes(b"")
    (path / _MANIFEST).unlink(missing_ok=True)
    remove(path / "arrays")
    (path / _UNFINISHED).unlink()
    remove_if_empty(path)


def _read_header(path: Place) -> Json:
    header = json.loads(path.read_bytes())
    if header["format_version"] < 3 and header["method"] != "mica":
        header["settings"] |= PLAIN_LOSS
    return header


def _of_run(header: Json) -> Json:
    return {key: header[key] for key in ("method", "settings", "seed")}


def _of_corpus(header: Json) -> Json:
    return {"seed": header["seed"], **{key: header["settings"][key] for key in CORPUS_SETTINGS}}


def _changes(path: Place, header: Json, part: Callable[[Json], Json] = _of_run) -> list[str]:
    """How the cubes and that ``part`` of the header differ from the stored ones."""
    try:
        earlier = _read_header(path)
        if (version := earlier["format_version"]) > FORMAT_VERSION:
            return [f"its format version {version} is of a newer hsijax"]
        before = {cube["checksum"]: cube["name"] for cube in earlier["cubes"]}
        changes = list(differences(part(earlier), part(header)))
    except (ValueError, LookupError, TypeError, AttributeError):
        return [f"{path.name} is damaged"]
    now = {cube["checksum"]: cube["name"] for cube in header["cubes"]}
    gone, new = ([a[k] for k in a if k not in b] for a, b in ((before, now), (now, before)))
    changes += [f"the cube {name} has {'changed' if name in new else 'gone'}" for name in gone]
    changes += [f"the cube {name} is new" for name in new if name not in gone]
    return changes or ["the cubes come in another order"] * (list(before) != list(now))


def _crc(outline: Json) -> int:
    return zlib.crc32(json.dumps(outline).encode())
