"""Finish: the results of ``classify``, in the page's folder."""

from functools import partial

from hsijax.errors import own_warnings
from hsijax.labelling.content import Content
from hsijax.labelling.folder import LabelFolder
from hsijax.labelling.refit import Refitter
from hsijax.manifests import Json
from hsijax.parallel.memory import release_memory
from hsijax.report import write_maps
from hsijax.report.cube_folders import refuse_other_maps, stored_rows
from hsijax.report.folders import REPORT_NAMES, SCENE, SUMMARY_NAMES, map_names, refuse_maps
from hsijax.storage.record import sparing


def refuse_to_finish(folder: LabelFolder, *, overwrite: bool) -> None:
    """Before any label is drawn, refuse a folder that Finish could not write to."""
    own = folder.scenes.names if folder.is_of_several else []
    names = SUMMARY_NAMES if own else (*map_names(), *REPORT_NAMES)
    with sparing(folder.scenes.paths):
        refuse_maps(folder.path, names, overwrite=overwrite)
        for name in own:
            refuse_maps(folder.path / name, (*map_names(), SCENE), overwrite=overwrite)
    refuse_other_maps(folder.path, [name for name in stored_rows(folder.path) if name not in own])


def finish(folder: LabelFolder, content: Content, refitter: Refitter) -> Json:
    """Returns what the page shows of it."""
    scenes = folder.scenes
    labels = [content.labels(k, str(path)) for k, path in enumerate(folder.rasters)]
    command = refitter.command(folder, labels)
    scenes.open.cache_clear()  # the whole map needs the memory that held views
    release_memory()
    with own_warnings(quiet=True), sparing(scenes.paths):
        report = write_maps(
            partial(refitter.fit, scenes, labels, estimate=True),
            scenes.cubes if folder.is_of_several else scenes.open(0),
            folder.path,
            align=refitter.align,
            memory=refitter.memory,
            overwrite=True,
            command=command or "hsijax.label",
        )
    return {"command": command, "folder": str(folder.path), "verdict": report["verdict"]}
