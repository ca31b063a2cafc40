"""Map one cube or several, and write the results."""

from collections.abc import Callable, Sequence
from functools import reduce
from pathlib import Path

from hsijax import progress as bars
from hsijax.errors import InputError, collected_warnings, listing
from hsijax.graphics.figures import as_text
from hsijax.io.inputs.cube_files import CubeFile, with_companions
from hsijax.io.inputs.reader import LabelSources, Reader, listed
from hsijax.manifests import Json
from hsijax.parallel import hosts
from hsijax.parallel.devices import require_devices
from hsijax.parallel.memory import DEFAULT_MEMORY, parse_memory
from hsijax.pipeline import Model, predict
from hsijax.pipeline.cubes import Cube, are_several, opened
from hsijax.pipeline.mapping.alignment import check_align
from hsijax.report.batch import write_batch
from hsijax.report.cube_folders import is_of_several, stored_rows
from hsijax.report.folders import REPORT_NAMES
from hsijax.report.outputs import write_scene_files
from hsijax.report.page import write_report
from hsijax.report.run import Run
from hsijax.report.scores import require_pixels, score_test
from hsijax.scene import Labels
from hsijax.storage.record import sparing


def write_maps(
    model: Model | Callable[[], Model],
    cubes: Cube | Sequence[Cube],
    output: str | Path,
    *,
    test_labels: LabelSources = None,
    exclude: Sequence[LabelSources] = (),
    reader: Reader | None = None,
    align: str = "auto",
    unknown: bool = False,
    memory: int | str = DEFAULT_MEMORY,
    envi: bool = False,
    polygons: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    command: str = "hsijax.write_maps",
) -> Json:
    """Map one cube or several, and write the folder of ``hsijax classify`` and ``hsijax predict``.

    Returns the content of ``report.json``. Under ``jax.distributed`` every process makes the same
    call, and all but the first get an empty dict.

    Args:
        model: Or a function that fits it on these cubes, once the folder is known to be free.
        cubes: A scene, an array or a path. The cubes of a list get a folder each, and the same
            call again maps only the paths that are not finished. A cube that fails loses only its
            own map, and ``UnmappedError`` is raised at the end.
        test_labels: They score the map: ``Labels``, or what ``read_labels`` takes. For several
            cubes, one file for all, a folder of files named after them, or a list with one each.
        exclude: Labels that are not scored, such as the training and the validation labels, each
            in one of those forms. By default they are the pixels that the model trained on.
        reader: The options for reading paths, such as ``Reader(nodata=0, class_field="crop")``.
        align: With ``unknown``, ``memory`` and ``progress``, as for ``predict``.
        envi: Also write ``map.img``, an ENVI classification file.
        polygons: Also write ``map.gpkg``, the map as polygons.
        overwrite: Replace earlier results. A file that hsijax did not write is never replaced.
        command: Shown in the report as the way to reproduce it.
    """
    require_devices()
    check_align(align)
    parse_memory(memory)
    reader, output = reader or Reader(), Path(output)
    bands = model.bands.total if isinstance(model, Model) else None
    each: list[Cube] = [
        CubeFile(Path(cube), reader, bands=bands) if isinstance(cube, str | Path) else cube
        for cube in listed(cubes if are_several(cubes) else [cubes])
    ]
    labels = [source for given in (test_labels, *exclude) for source in listed(given)]
    inputs = with_companions([*each, *labels], output)
    with bars.shown(progress), collected_warnings() as heard, sparing(inputs):
        options = align, unknown, memory, envi, polygons, overwrite, command
        run = Run(model, output, reader, *options, heard)
        if are_several(cubes) or (not run.fits and hosts.lead(lambda: is_of_several(output))):
            return write_batch(run, each, test_labels, exclude)
        return _write_one(run, each[0], test_labels, exclude)


def _write_one(
    run: Run, cube: Cube, test_labels: LabelSources, exclude: Sequence[LabelSources]
) -> Json:
    reader, test, used = run.reader, None, list[Labels]()
    scene = reader.noted(opened(cube, 0))
    if listed(test_labels):
        like = run.source.labels if isinstance(run.source, Model) else None
        used = [reader.labels(own, scene, like) for own in exclude if listed(own)]
        test = reader.labels(test_labels, scene, like or next(iter(used), None))
        require_pixels(reduce(Labels.without, used, test))
    if folders := hosts.lead(lambda: [*stored_rows(run.output)]):
        raise InputError(
            f"{run.output} holds the results of several cubes: {listing(folders)}. Choose "
            "another folder for those of a single cube."
        )
    with run.begin((*run.map_names, *REPORT_NAMES), overwrite=run.overwrite) as (model, work):
        scratch = work if hosts.is_leader() else None
        result = predict(
            model, scene, align=run.align, unknown=run.unknown, memory=run.memory, scratch=scratch
        )
        if not hosts.is_leader():  # it has mapped its share of the tiles
            return {}
        facts, pictures = write_scene_files(work, model, result, run)
        run.seconds |= facts["seconds"]
        with bars.timed("scoring", run.seconds):
            facts["test"] = None if test is None else score_test(model, result, test, used)
        reader.note(facts["notes"])
        facts["notes"] = [*reader.notes]
        shown = {name: as_text(image) for name, image in pictures.items()}
        report = write_report(
            work, "report.html", model, run, facts, pictures=shown, caption=result.preview.caption
        )
    if result.alignment:
        bars.say(f"The model was not fitted on {scene.name}. {result.alignment.words()}")
    return report
