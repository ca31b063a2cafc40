"""Each cube's folder among the results of several, and whether it is finished already."""

import hashlib
import json
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from uuid import uuid4

import jax
import numpy as np

from hsijax.errors import InputError, listing, warn
from hsijax.inputs import stamp_of
from hsijax.io.files.siblings import beside, visible
from hsijax.io.inputs.cube_files import CubeFile, cube_name
from hsijax.io.inputs.reader import Reader, paths_in
from hsijax.io.labels.class_lists import SIDE_FILES
from hsijax.manifests import Json, stored_json
from hsijax.pipeline import Model
from hsijax.pipeline.cubes import Cube, opened
from hsijax.progress import say
from hsijax.report.folders import REPORT, REPORT_NAMES, SCENE, keep_answers, refuse_maps
from hsijax.scene.cubes import is_path
from hsijax.storage.folder import complete_moves, locked, withdraw
from hsijax.storage.record import Record, is_input


def path_of(cube: Cube, place: int) -> Path:
    """That of its file, or else its name."""
    return next(iter(paths_in([cube])), None) or Path(opened(cube, place).name)


def folder_names(cubes: Sequence[Path]) -> list[str]:
    """Cubes of one name are told apart by their parent folders, or else by a number."""
    names = [*map(cube_name, cubes)]
    uses = Counter(name.casefold() for name in [*names, *REPORT_NAMES])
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


def is_of_several(output: Path, *, fits: bool) -> bool:
    """Whether even a single cube gets a folder of its own there, and joins the others' report.

    One that the model is still to be fitted on cannot.
    """
    if (rows := stored_rows(output)) and fits:
        raise InputError(
            f"{output} holds the results of several cubes: {listing(rows)}. Choose another folder "
            "for those of a single cube."
        )
    return bool(rows) or (not fits and "scenes" in stored_json(output / REPORT))


def state_of(reader: Reader, cube: Cube, test: object, *excluded: object) -> object:
    """Changes with the files and options that a cube and its labels are read with."""
    arrays = test, *excluded, reader.get("dark"), reader.get("white")
    if not (isinstance(cube, CubeFile) and all(own is None or is_path(own) for own in arrays)):
        return uuid4()  # what is in memory may have changed
    options = cube.reader.of_cubes | reader.of_labels
    legends = beside(test, [*SIDE_FILES]) if isinstance(test, Path) and test.exists() else []
    named = map(options.get, ("wavelengths", "dark", "white", "classes"))
    files = paths_in([cube, test, *legends, *named, *excluded])
    states = [(file.resolve(), stamp_of(file)) for file in files]
    return states, options if test else cube.reader.of_cubes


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
    marked = {name for name, row in others.items() if (row.get("novelty") or {}).get("unknown_id")}
    unlike = [n for n, row in others.items() if (row["model"], n in marked) != (key, unknown)]
    refuse_other_maps(output, unlike)
    listed = {row.get("stamp") for row in stored_json(output / REPORT).get("scenes", ())}
    # Earlier releases could leave one cube in two folders.
    distinct = {row["stamp"] or name: name for name, row in others.items()}
    others = {name: others[name] for stamp, name in distinct.items() if stamp not in wanted}
    kept = {} if overwrite and listed >= wanted else same
    if kept:
        say(f"{len(kept)} of the {len(stamps)} cubes are finished, and are kept.")
    if others:
        say(f"The report also covers earlier maps: {listing(others)}.")
    return others | kept


def require_only(output: Path, folders: Collection[str]) -> None:
    """The score of a set of chips is of its own test chips, so no earlier map may join them."""
    if others := sorted(stored_rows(output).keys() - {*folders}):
        raise InputError(
            f"{output} holds maps that are not of these chips, and would count in their score: "
            f"{listing(others)}. Move those folders away, or choose another output folder."
        )


def refuse_other_maps(output: Path, folders: Collection[str]) -> None:
    if folders:
        raise InputError(
            f"{output} holds maps of other cubes, made with another model or another `unknown`: "
            f"{listing(folders)}. They cannot stand under the new report. Give those cubes too, "
            "move their folders away, or choose another output folder."
        )


def clear_for(
    output: Path, folders: Mapping[str, Cube], names: Sequence[str], key: str, *, overwrite: bool
) -> None:
    """Before cubes are mapped into these folders. The caller holds the lock of ``output``.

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
    if earlier and overwrite:
        _require_a_cube([*folders.values()])
    mapped = {row["folder"] for row in earlier.get("scenes", ()) if "error" not in row}
    if earlier.get("model") != key or mapped.intersection(folders):
        keep_answers(output, REPORT)
        withdraw(Record(output, REPORT))


def _require_a_cube(cubes: Sequence[Cube]) -> None:
    """Earlier results do not give way to a run that can open nothing, as after a mistyped path."""
    for place, cube in enumerate(cubes):
        try:
            opened(cube, place)
            return
        except InputError:
            if place == len(cubes) - 1:
                raise


def unmark(folder: Path, stamp: str) -> None:
    """A map of other work stays when its cube fails, but no longer counts as finished."""
    if stored_json(folder / SCENE).get("stamp", stamp) != stamp:
        with locked(folder):
            Record(folder, SCENE).remove([SCENE])
        warn(f"{folder} still holds an earlier map, which the report leaves out.")
