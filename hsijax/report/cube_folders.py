"""Each cube's folder among the results of several, and whether it is finished already."""

import hashlib
import json
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

import jax
import numpy as np

from hsijax.errors import InputError, listing, warn
from hsijax.io.files.siblings import visible
from hsijax.io.inputs.cube_files import cube_name
from hsijax.io.inputs.reader import paths_in
from hsijax.manifests import Json, stored_json
from hsijax.pipeline import Model
from hsijax.pipeline.cubes import Cube, opened
from hsijax.report.folders import REPORT, SCENE, SUMMARY_NAMES, keep_answers, refuse_maps
from hsijax.storage.folder import complete_moves, locked, withdraw
from hsijax.storage.record import Record, is_input


def path_of(cube: Cube, place: int) -> Path:
    """That of its file, or else its name."""
    return next(iter(paths_in([cube])), None) or Path(opened(cube, place).name)


def folder_names(cubes: Sequence[Path]) -> list[str]:
    """Cubes of one name are told apart by their parent folders, or else by a number."""
    names = [*map(cube_name, cubes)]
    uses = Counter(name.casefold() for name in [*names, *SUMMARY_NAMES])
    for k, (cube, name) in enumerate(zip(cubes, names, strict=True)):
        if uses[name.casefold()] > 1:
            name = f"{cube_name(cube.absolute().parent)}-{name}"
            numbered = (f"{name}-{n}" if n > 1 else name for n in count(1))
            names[k] = next(own for own in numbered if not uses[own.casefold()])
            uses[names[k].casefold()] += 1
    return names


def digest(*values: object) -> str:
    return hashlib.sha256(json.dumps(values, default=str).encode()).hexdigest()[:16]


def model_key(model: Model) -> str:
    """The same for a model, its saved copy, and a repeat of its fit."""
    views = [model.fitted_views.states[view] for _, view in model.views]
    labels = model.labels
    arrays = model.classifier_state, views, model.bands.high, labels.flat, labels.ids
    parts = [hashlib.sha256(np.asarray(a, np.float32).tobytes()) for a in jax.tree.leaves(arrays)]
    names = [labels.name_of(k) for k in model.classes.tolist()]
    stages = model.record.get("stored_stages") or model.stages()
    return digest(stages, model.temperature, names, [part.hexdigest() for part in parts])


def stored_rows(output: Path) -> dict[str, Json]:
    """Those of the cubes that have finished maps in ``output``, by their folders' names."""
    folders = [entry for entry in visible(output) if entry.is_dir()] if output.is_dir() else []
    rows = {}
    for folder in folders:
        with suppress(PermissionError):  # another's folder
            if "stamp" in (row := stored_json(folder / SCENE)) and (folder / "map.tif").exists():
                rows[folder.name] = row
    copies = {name for name, own in rows.items() if own["folder"] != name and own["folder"] in rows}
    return {name: row | {"folder": name} for name, row in rows.items() if name not in copies}


def folders_in(output: Path, cubes: Sequence[Path]) -> list[str]:
    """As ``folder_names``, but a cube that ``output`` holds a map of keeps that map's folder."""
    earlier = {Path(row["name"]).resolve(): name for name, row in stored_rows(output).items()}
    usual = folder_names(cubes)
    kept = [earlier.get(cube.resolve(), name) for cube, name in zip(cubes, usual, strict=True)]
    return kept if len({name.casefold() for name in kept}) == len(kept) else usual


def is_of_several(output: Path) -> bool:
    """Whether even a single cube gets a folder of its own there, and joins the others' report."""
    return bool(stored_rows(output)) or "scenes" in stored_json(output / REPORT)


def finished(
    output: Path, stamps: Mapping[str, str], key: str, *, unknown: bool, overwrite: bool
) -> dict[str, Json]:
    """The rows of the maps that stay, by folder: those of this very work, and of other cubes.

    ``stamps`` identify the work for each folder, and ``key`` the model. Other work in those
    folders is refused, unless ``overwrite``. That also repeats a run that was complete.
    """
    for name in stamps:
        complete_moves(output / name)
    rows, wanted = stored_rows(output), {*stamps.values()}
    same = {name: row for name, row in rows.items() if row["stamp"] == stamps.get(name, "")}
    if (stale := [name for name in stamps if name in rows and name not in same]) and not overwrite:
        raise InputError(
            f"{output} already holds results of another model, of other options, or of a cube that "
            f"is another or has changed since: {listing(stale)}. Choose another folder, delete "
            "those, or add `overwrite=True` to replace them."
        )
    others = {name: row for name, row in rows.items() if name not in stamps}
    kinds = {name: (row["model"], _has_unknown(row)) for name, row in others.items()}
    refuse_other_maps(output, [name for name, kind in kinds.items() if kind != (key, unknown)])
    listed = {row.get("stamp") for row in stored_json(output / REPORT).get("scenes", ())}
    # Earlier releases could leave one cube in two folders.
    distinct = {row["stamp"] or name: name for name, row in others.items()}
    others = {name: others[name] for stamp, name in distinct.items() if stamp not in wanted}
    return others if overwrite and listed >= wanted else others | same


def refuse_other_maps(output: Path, folders: Collection[str]) -> None:
    if folders:
        raise InputError(
            f"{output} holds maps of other cubes, made with another model or another `unknown`: "
            f"{listing(folders)}. They cannot stand under the new report. Give those cubes too, "
            "move their folders away, or choose another output folder."
        )


def clear_for(output: Path, folders: Collection[str], names: Sequence[str], key: str) -> None:
    """Before maps are written into these folders. The caller holds the lock of ``output``.

    An earlier report goes first if it is of another model than ``key``, or lists one of their maps.
    """
    for name in folders:
        if is_input(output, name) or (output / name).is_file():
            raise InputError(
                f"{output / name} is an input or a file, where a cube's folder of results would "
                "go. Choose another output folder."
            )
        refuse_maps(output / name, names, overwrite=True)
    earlier = stored_json(output / REPORT)
    mapped = {row["folder"] for row in earlier.get("scenes", ()) if "error" not in row}
    if earlier.get("model") != key or mapped.intersection(folders):
        keep_answers(output, REPORT)
        withdraw(Record(output, REPORT))


def unmark(folder: Path, stamp: str) -> None:
    """A map of other work stays when its cube fails, but no longer counts as finished."""
    if stored_json(folder / SCENE).get("stamp", stamp) != stamp:
        with locked(folder):
            Record(folder, SCENE).remove([SCENE])
        warn(f"{folder} still holds an earlier map, which the report leaves out.")


def _has_unknown(row: Json) -> bool:
    return (row.get("novelty") or {}).get("unknown_id") is not None
