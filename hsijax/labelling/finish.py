"""Finish: the results of ``classify``, in the page's folder."""

from pathlib import Path
from typing import Any

from hsijax.errors import own_warnings
from hsijax.labelling.content import Content
from hsijax.labelling.folder import LabelFolder
from hsijax.labelling.refit import Refitter
from hsijax.parallel.memory import release_memory
from hsijax.pipeline import Model, predict, save
from hsijax.report import Run, write_results
from hsijax.report.cube_folders import make_room, model_key, refuse_other_maps, stored_rows
from hsijax.report.folders import (
    MODEL,
    REPORT_NAMES,
    SCENE,
    SUMMARY_NAMES,
    map_folder,
    map_names,
    refuse_maps,
)
from hsijax.report.scenes import Row, write_scene, write_summary
from hsijax.storage.record import sparing

_OF_A_SCENE = *map_names(), SCENE


def refuse_to_finish(folder: LabelFolder, *, overwrite: bool) -> None:
    """Refuse a folder that Finish could not write to."""
    own = folder.scenes.names if folder.is_of_several else []
    with sparing(folder.scenes.paths):
        refuse_maps(folder.path, _names(folder), overwrite=overwrite)
        for name in own:
            refuse_maps(folder.path / name, _OF_A_SCENE, overwrite=overwrite)
    refuse_other_maps(folder.path, [name for name in stored_rows(folder.path) if name not in own])


def finish(folder: LabelFolder, content: Content, refitter: Refitter) -> dict[str, Any]:
    """Returns what the page shows of it."""
    refuse_to_finish(folder, overwrite=True)
    scenes = folder.scenes
    labels = [content.labels(k, str(path)) for k, path in enumerate(folder.rasters)]
    command = refitter.command(folder, labels)
    scenes.open.cache_clear()  # the whole map needs the memory that held views
    release_memory()
    with (
        own_warnings(quiet=True) as heard,
        sparing(scenes.paths),
        map_folder(folder.path, _names(folder), overwrite=True) as work,
    ):
        model = refitter.fit(scenes, labels, estimate=True)
        run = Run(command or "hsijax.label", warnings=heard, seconds=dict(model.record["seconds"]))
        save(model, work / MODEL)
        if folder.is_of_several:
            rows = _write_each(folder, model, refitter, work)
            report = write_summary(work, model, rows, run, model_key(model))
        else:
            scene, run.used = scenes.open(0), labels
            run.notes = [f"{scene.name}: {note}" for note in scene.notes]
            result = predict(model, scene, scratch=work, **refitter.mapping)
            report = write_results(work, model, result, run)
    return {"command": command, "folder": str(folder.path), "verdict": report["verdict"]}


def _names(folder: LabelFolder) -> tuple[str, ...]:
    return SUMMARY_NAMES if folder.is_of_several else (*map_names(), *REPORT_NAMES)


def _write_each(folder: LabelFolder, model: Model, refitter: Refitter, work: Path) -> list[Row]:
    facts, rows = {own["place"]: own for own in model.record["scenes"]}, []
    make_room(folder.path, folder.scenes.names, _OF_A_SCENE, model_key(model))
    for k, name in enumerate(folder.scenes.names):
        with (
            own_warnings() as heard,
            map_folder(folder.path / name, _OF_A_SCENE, overwrite=True) as own,
        ):
            known, scene = len(heard), folder.scenes.open(k)
            run = Run(warnings=heard, notes=[f"{scene.name}: {note}" for note in scene.notes])
            result = predict(model, scene, scratch=work, **refitter.mapping)
            marks = {"folder": name, "model": model_key(model), "stamp": None}
            row = write_scene(own, model, result, run, known, marks)
        rows.append(row | {key: facts.get(k, {}).get(key) for key in ("labels", "estimate")})
    return rows
