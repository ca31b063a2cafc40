"""A run's folder, on a disk or in a bucket: its settings and its checkpoints.

A kill at any moment leaves the newest finished checkpoint whole.
"""

import json
import re
import zlib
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
from hsijax.pretraining.changes import (
    FORMAT_VERSION,
    corpus_changes,
    has_new_optimizer,
    is_upgraded,
    read_header,
    run_changes,
)
from hsijax.pretraining.corpus.stored import MANIFEST as CORPUS_MANIFEST
from hsijax.pretraining.corpus.stored import lacking_libraries, remove_corpus
from hsijax.pretraining.history import COLUMNS, HEADER, HISTORY
from hsijax.pretraining.settings import PLAIN_LOSS
from hsijax.shapes import Variables
from hsijax.storage.checkpoints import read_tree, write_tree
from hsijax.storage.folder import require_same
from hsijax.storage.record import Record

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
        header = read_header(folder / HEADER)
        return {key: header["settings"][key] for key in PLAIN_LOSS if header["method"] == method}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}


def claim(folder: Place, header: Json, *, overwrite: bool) -> Json:
    """Go on with the run that ``header`` describes, or clear the folder for it, or refuse.

    A corpus that would be written alike is kept. So are finished weights, until new ones are.

    Returns the header as it is stored. A run with a corpus or a checkpoint keeps its own
    ``in_memory``, since the two kinds of corpus shuffle differently.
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
    elif changes := run_changes(folder / HEADER, header, strict=overwrite):
        same_corpus = not corpus_changes(folder / HEADER, header)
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
        earlier = read_header(folder / HEADER)
        header["in_memory"] = earlier.get("in_memory", False)
        if is_upgraded(earlier, header):  # the new fingerprints would vouch for unchecked code
            header["code"] = earlier["code"]
        elif has_new_optimizer(earlier, header):
            warn("The optimiser has changed, and the new one takes only the further steps.")
        if earlier["settings"]["steps"] < header["settings"]["steps"]:
            _rewind(folder, earlier["settings"]["steps"])
    elif (folder / CORPUS / CORPUS_MANIFEST).exists() and not lacking_libraries():
        header["in_memory"] = False
    record.write(HEADER, json.dumps(header, indent=1))
    return header


def _rewind(folder: Place, steps: int) -> None:
    """Go back into the first stage that ended only because it had taken all its ``steps``.

    The stages after it read its features, so they are trained anew.
    """
    at = newest(folder)
    ended = at.history[(at.history[:, 1] == steps) & (at.history[:, 0] <= len(at.finished)), 0]
    if not len(ended):
        return
    stage = int(ended[0])
    if stage > 1 and not any(p.name.startswith(f"stage-{stage:02d}") for p in _checkpoints(folder)):
        before = at.history[at.history[:, 0] < stage]
        save(folder, Checkpoint(at.finished[: stage - 1], 0, None, before), steps)
    for path in reversed(_checkpoints(folder)):
        if path.name >= f"stage-{stage + 1:02d}":
            _remove_checkpoint(path)


def save(folder: Place, checkpoint: Checkpoint, last: int) -> None:
    """Keep this checkpoint and the one before. No other goes until this one is finished.

    The first one at a stage's ``last`` step is kept too, since more steps would go on from there.
    """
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
    final = [path for path in earlier if path.name.endswith(f"-step-{last:08d}")]
    for path in others:
        if path not in (target, *earlier[-1:], *final[:1]):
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
    lacking = max(len(COLUMNS) - found.history.shape[1], 0)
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


def _crc(outline: Json) -> int:
    return zlib.crc32(json.dumps(outline).encode())
