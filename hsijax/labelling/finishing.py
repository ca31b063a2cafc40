"""Finish: the results of ``classify``, in the page's folder."""

from pathlib import Path
from typing import Any

from hsijax.errors import own_warnings
from hsijax.labelling.content import Content
from hsijax.labelling.folder import LabelFolder
from hsijax.labelling.refitting import Refitter
from hsijax.parallel.memory import release_memory
from hsijax.pipeline import Model, predict, save
from hsijax.report import RESULT_NAMES, Run, write_results
from hsijax.report.resuming import model_key
from hsijax.report.scenes import SCENE_NAMES, SUMMARY_NAMES, Row, write_scene, write_summary
from hsijax.report.suggested import keep_answers
from hsijax.storage.folder import output_folder


def finish(folder: LabelFolder, content: Content, refitter: Refitter) -> dict[str, Any]:
    """Returns what the page shows of it."""
    scenes, several = folder.scenes, len(folder.rasters) > 1
    labels = [content.labels(k, str(path)) for k, path in enumerate(folder.rasters)]
    command, names = refitter.command(folder, labels), SUMMARY_NAMES if several else RESULT_NAMES
    scenes.open.cache_clear()  # the whole map needs the memory that held views
    release_memory()
    with (
        own_warnings(quiet=True) as heard,
        output_folder(folder.path, names, overwrite=True) as work,
    ):
        model = refitter.fit(scenes, labels, estimate=True)
        run = Run(command or "hsijax.label", warnings=heard, seconds=dict(model.record["seconds"]))
        save(model, work / "model")
        if several:
            rows = _write_each(folder, model, refitter, work)
            report = write_summary(work, model, rows, run, model_key(model))
        else:
            scene, run.used = scenes.open(0), labels
            run.notes = [f"{scene.name}: {note}" for note in scene.notes]
            result = predict(model, scene, memory=refitter.memory, scratch=work)
            keep_answers(folder.path)
            report = write_results(work, model, result, run)
    return {"command": command, "folder": str(folder.path), "verdict": report["verdict"]}


def _write_each(folder: LabelFolder, model: Model, refitter: Refitter, work: Path) -> list[Row]:
    facts, rows = {own["place"]: own for own in model.record["scenes"]}, []
    for k, name in enumerate(folder.scenes.names):
        with (
            own_warnings() as heard,
            output_folder(folder.path / name, SCENE_NAMES, overwrite=True) as own,
        ):
            known, scene = len(heard), folder.scenes.open(k)
            run = Run(warnings=heard, notes=[f"{scene.name}: {note}" for note in scene.notes])
            result = predict(model, scene, memory=refitter.memory, scratch=work)
            keep_answers(folder.path / name)
            marks = {"folder": name, "model": model_key(model), "stamp": None}
            row = write_scene(own, model, result, run, known, marks)
        rows.append(row | {key: facts.get(k, {}).get(key) for key in ("labels", "estimate")})
    return rows
