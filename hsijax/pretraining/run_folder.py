"""A run's folder: its settings, checkpoints and history. A kill never leaves half of one."""

import json
import shutil
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from hsijax.errors import InputError, warn
from hsijax.io.writing.folder import differences, refuse_results, write_text
from hsijax.nn.weights import ARRAYS, MANIFEST
from hsijax.pretraining.settings import CORPUS_SETTINGS
from hsijax.shapes import Variables
from hsijax.training.checkpoints import read_tree, write_tree

FORMAT_VERSION = 1
COLUMNS = ("stage", "step", "loss", "validation_loss", "learning_rate")
CORPUS, HISTORY = "corpus", "history.csv"
_HEADER, _CHECKPOINTS, _MANIFEST = "pretrain.json", "checkpoints", "checkpoint.json"


class Checkpoint(NamedTuple):
    finished: list[Variables]  # of the stages before this one
    step: int  # within the stage, which is also the place in its data
    state: list[np.ndarray] | None  # the leaves of its `TrainState`, once it has begun
    history: Float[np.ndarray, "steps columns"]

    @classmethod
    def start(cls) -> "Checkpoint":
        return cls([], 0, None, np.zeros((0, len(COLUMNS))))


def claim(folder: Path, header: dict[str, Any], *, overwrite: bool) -> None:
    """Go on with the run that ``header`` describes, or clear the folder for it, or refuse.

    A corpus that would be written alike is kept. So are finished weights, until new ones are.
    """
    header = json.loads(json.dumps({"format_version": FORMAT_VERSION, **header}))
    if not (folder / _HEADER).exists():
        if found := [name for name in (CORPUS, _CHECKPOINTS, HISTORY) if (folder / name).exists()]:
            raise InputError(
                f"{folder} holds {', '.join(found)}, but no {_HEADER}, so they are not from a run "
                "that can be resumed. Choose another folder."
            )
        refuse_results(folder, (ARRAYS, MANIFEST), overwrite=overwrite)
    elif changes := _changes(folder / _HEADER, header):
        same_corpus = not _changes(folder / _HEADER, header, _of_corpus)
        trained = any((folder / name).exists() for name in (_CHECKPOINTS, MANIFEST))
        if not overwrite and (trained or not same_corpus):
            raise InputError(
                f"{folder} holds a run with other settings or data: {'; '.join(changes[:8])}. "
                "Repeat them to resume it, choose another folder, or add --overwrite to start "
                "again."
            )
        for name in (_CHECKPOINTS,) if same_corpus else (_CHECKPOINTS, CORPUS):
            shutil.rmtree(folder / name, ignore_errors=True)
        (folder / HISTORY).unlink(missing_ok=True)
    write_text(folder / _HEADER, json.dumps(header, indent=1))


def save(folder: Path, checkpoint: Checkpoint) -> None:
    """Keep this checkpoint and the one before. The history follows, so it never runs ahead."""
    home = folder / _CHECKPOINTS
    partial = home / ".partial"
    target = home / f"stage-{len(checkpoint.finished) + 1:02d}-step-{checkpoint.step:08d}"
    shutil.rmtree(partial, ignore_errors=True)
    partial.mkdir(parents=True)
    outline = write_tree(partial / "arrays", checkpoint._asdict())
    manifest = {"format_version": FORMAT_VERSION, "checksum": _crc(outline), "arrays": outline}
    write_text(partial / _MANIFEST, json.dumps(manifest))
    earlier = [path for path in sorted(home.glob("stage-*")) if path < target]
    for path in {*home.glob("stage-*")} - {*earlier[-1:]}:
        # Renamed first, so that a kill leaves no half-deleted checkpoint to warn of.
        shutil.rmtree(home / ".old", ignore_errors=True)
        shutil.rmtree(path.rename(home / ".old"))
    partial.rename(target)
    write_history(folder, checkpoint.history)


def load(path: str | Path) -> Checkpoint:
    """Raises ``ValueError`` if it is damaged."""
    try:
        manifest = json.loads((Path(path) / _MANIFEST).read_bytes())
        if manifest["checksum"] != _crc(manifest["arrays"]):
            raise ValueError(f"{_MANIFEST} is altered")
        return Checkpoint(**read_tree(Path(path) / "arrays", manifest["arrays"]))
    except (OSError, LookupError, TypeError) as error:
        raise ValueError(f"{_MANIFEST} is missing or incomplete") from error


def newest(folder: Path) -> str | None:
    """The path of the newest checkpoint that can be read."""
    for path in sorted((folder / _CHECKPOINTS).glob("stage-*"), reverse=True):
        try:
            write_history(folder, load(path).history)
            return str(path)
        except ValueError as error:
            warn(f"The checkpoint {path} is damaged ({error}). Falling back to what came before.")
    return None


def write_history(folder: Path, history: np.ndarray) -> None:
    lines = (
        ",".join([f"{row[0]:.0f}", f"{row[1]:.0f}", *(f"{x:.7g}" for x in row[2:])])
        for row in history.tolist()
    )
    write_text(folder / HISTORY, "\n".join([",".join(COLUMNS), *lines, ""]).replace("nan", ""))


def _of_run(header: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in header.items() if key != "cubes"}


def _of_corpus(header: dict[str, Any]) -> dict[str, Any]:
    return {"seed": header["seed"], **{key: header["settings"][key] for key in CORPUS_SETTINGS}}


def _changes(
    path: Path, header: dict[str, Any], part: Callable[[dict[str, Any]], Any] = _of_run
) -> list[str]:
    """How the cubes and that ``part`` of the header differ from the stored ones."""
    try:
        earlier = json.loads(path.read_bytes())
        before = {cube["checksum"]: cube["name"] for cube in earlier["cubes"]}
        changes = list(differences(part(earlier), part(header)))
    except (ValueError, LookupError, TypeError, AttributeError):
        return [f"{path.name} is damaged"]
    now = {cube["checksum"]: cube["name"] for cube in header["cubes"]}
    gone, new = ([a[k] for k in a if k not in b] for a, b in ((before, now), (now, before)))
    changes += [f"the cube {name} has {'changed' if name in new else 'gone'}" for name in gone]
    changes += [f"the cube {name} is new" for name in new if name not in gone]
    return changes or ["the cubes come in another order"] * (list(before) != list(now))


def _crc(outline: Any) -> int:
    return zlib.crc32(json.dumps(outline).encode())
