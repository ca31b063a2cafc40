"""Map several cubes with one model: each into a folder of its own, and one report of all."""

import gc
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

from hsijax import progress
from hsijax.errors import ElsewhereError, HsijaxError, InputError, listing, own_warnings, warn
from hsijax.inputs import stamp_of
from hsijax.io.files.siblings import beside
from hsijax.io.inputs.cube_files import CubeFile
from hsijax.io.inputs.label_files import PairedLabels
from hsijax.io.inputs.reader import LabelSource, LabelSources, paths_in
from hsijax.io.labels.class_lists import SIDE_FILES
from hsijax.manifests import Json, stored_json
from hsijax.parallel import hosts
from hsijax.pipeline import Model
from hsijax.pipeline.cubes import Cube, opened
from hsijax.pipeline.mapping.prediction import map_scene
from hsijax.pipeline.mapping.rounds import Spread, on_own_devices
from hsijax.pipeline.shared_labels import UnplacedError
from hsijax.report import cube_folders
from hsijax.report.folders import REPORT, SCENE, SUMMARY_NAMES, map_folder
from hsijax.report.outputs import write_scene_files
from hsijax.report.run import Run
from hsijax.report.scenes import write_row, write_summary
from hsijax.report.scores import score_test
from hsijax.scene import Labels, Scene
from hsijax.scene.identity import UnmatchedError


class UnmappedError(InputError):
    """Some of several cubes have no map. The others are written, with the ``report`` of all."""

    report: Json
    cubes: list[Path]  #: that have no map


class _Entry(NamedTuple):
    open: Callable[[], Scene]
    path: Path
    folder: str
    state: Callable[[], object]
    test: Callable[..., Labels | None] | None
    excluded: list[Callable[[Scene], Labels | None]]


def write_batch(
    run: Run, cubes: Sequence[Cube], test_labels: LabelSources, exclude: Sequence[LabelSources]
) -> Json:
    entries = _entries(run, cubes, test_labels, exclude)
    earlier = hosts.lead(lambda: stored_json(run.output / REPORT))
    key = cube_folders.model_key(run.source) if isinstance(run.source, Model) else None
    goes_on, report = key is not None and earlier.get("model") == key, {}
    with run.begin(SUMMARY_NAMES, overwrite=run.overwrite or goes_on) as (model, work):
        key = key or cube_folders.model_key(model)
        _check_tests(entries, model.labels)
        with progress.timed("mapping and writing", run.seconds):
            rows = _map_all(run, model, key, entries, work)
        fitted = {own["folder"]: own for own in earlier["scenes"]} if goes_on else {}
        if run.fits:
            fitted = {entries[own["place"]].folder: own for own in model.record.get("scenes", ())}
        if any("labels" in own for own in fitted.values()):
            for row in rows:
                row |= {k: fitted.get(row["folder"], {}).get(k) for k in ("labels", "estimate")}
        if entries[0].test and not any(row.get("test") for row in rows):
            warn("No test label lies on a mapped pixel that did not train, so none was scored.")
        if hosts.is_leader():
            report = write_summary(work, model, rows, run, key)
    hosts.gathered(None)  # a process that ends with an error would end the first
    if failed := [row for row in rows if "error" in row]:
        faults = "".join(f"\n- {row['error']}" for row in failed)
        error = UnmappedError(f"{len(failed)} of the {len(entries)} cubes have no map:{faults}")
        error.report, error.cubes = report, [Path(row["name"]) for row in failed]
        raise error
    return report


def _entries(
    run: Run, cubes: Sequence[Cube], test_labels: LabelSources, exclude: Sequence[LabelSources]
) -> list[_Entry]:
    paths = [cube_folders.path_of(cube, place) for place, cube in enumerate(cubes)]
    folders = hosts.lead(lambda: cube_folders.folders_in(run.output, paths))
    tests = PairedLabels("test_labels", test_labels, paths, run.reader)
    others = [PairedLabels("exclude", own, paths, run.reader) for own in exclude]
    entries = []
    for k, cube in enumerate(cubes):
        state = partial(_state, run, cube, tests.sources[k])
        excluded = [read for own in others if (read := own.readers[k])]
        scene = partial(opened, cube, k)
        entries.append(_Entry(scene, paths[k], folders[k], state, tests.readers[k], excluded))
    return entries


def _state(run: Run, cube: Cube, test: LabelSource | None) -> object:
    """Changes with all that the cube's results depend on, but for the model and the mapping."""
    if not (isinstance(cube, CubeFile) and isinstance(test, Path | None)):
        return uuid4()  # what is in memory may have changed
    of_cube, of_labels = cube.reader.options(of_cubes=True), run.reader.options(of_cubes=False)
    legends = beside(test, [*SIDE_FILES]) if test and test.exists() else []
    named = map((of_cube | of_labels).get, ("wavelengths", "dark", "white", "classes"))
    states = [(f.resolve(), stamp_of(f)) for f in paths_in([cube, test, *legends, *named])]
    return states, of_cube | of_labels if test else of_cube


def _check_tests(entries: Sequence[_Entry], like: Labels) -> None:
    """Before any cube is mapped, refuse on the first two what would hold for all.

    Any other fault is a cube's own, and loses only its map.
    """
    for test, scene in [(entry.test, entry.open) for entry in entries if entry.test][:2]:
        try:
            with own_warnings(quiet=True):
                test(scene(), like=like)
        except (UnplacedError, UnmatchedError):
            raise
        except InputError:
            continue


def _map_all(run: Run, model: Model, key: str, entries: Sequence[_Entry], work: Path) -> list[Json]:
    """Hosts that all see the output folder take whole cubes. Otherwise they share each cube.

    The rows start with those of other cubes whose maps the folder already holds.
    """
    apart, names = hosts.seen_by_all(run.output), (*run.map_names, SCENE)
    writes = apart or hosts.is_leader()
    stamps, rows = hosts.lead(lambda: _prepare(run, key, entries))
    todo = [entry for entry in entries if entry.folder not in rows]
    if kept := len(entries) - len(todo):
        progress.say(f"{kept} of the {len(entries)} cubes are finished, and are kept.")
    if others := [name for name in rows if name not in stamps]:
        progress.say(f"The report also covers earlier maps: {listing(others)}.")

    def map_one(entry: _Entry, spread: Spread) -> Json:
        row = {"folder": entry.folder, "model": key, "stamp": stamps[entry.folder]}
        with own_warnings() as heard, progress.hushed():
            known, scene = len(heard), entry.open()
            test = entry.test(scene, like=model.labels) if entry.test else None
            used = [own for read in entry.excluded if test and (own := read(scene))]
            scratch = work if writes else None
            result = map_scene(model, scene, spread, run.align, run.memory, scratch, run.unknown)
            if not writes:
                return row
            with map_folder(run.output / entry.folder, names, overwrite=True) as folder:
                facts, pictures = write_scene_files(folder, model, result, run)
                facts["test"] = None
                with suppress(ElsewhereError):
                    facts["test"] = score_test(model, result, test, used) if test else None
                return write_row(folder, row, facts, pictures, heard[known:])

    def attempt(entry: _Entry, spread: Spread) -> Json:
        try:
            return map_one(entry, spread)
        except HsijaxError as error:
            if writes:
                cube_folders.unmark(run.output / entry.folder, stamps[entry.folder])
            return {"folder": entry.folder, "name": str(entry.path), "error": str(error)}
        finally:
            gc.collect(1)  # a figure is a cycle, and commands collect seldom
            advance(1)

    own = hosts.own_share(todo) if apart else todo
    with progress.task("Mapping the cubes", len(own)) as advance:
        if apart:
            made = on_own_devices([partial(attempt, entry) for entry in own])
        else:
            made = [attempt(entry, Spread.everywhere()) for entry in own]
    # Only the failures travel. The first process reads the other hosts' rows from their folders.
    failed = hosts.gathered([row for row in made if "error" in row and writes])
    rows |= {row["folder"]: row for row in chain(made, *failed)}
    return [rows.get(name) or stored_json(run.output / name / SCENE) for name in (*others, *stamps)]


def _prepare(
    run: Run, key: str, entries: Sequence[_Entry]
) -> tuple[dict[str, str], dict[str, Json]]:
    """By folder, the stamp of each cube's work, and the rows of the maps that stay."""
    options = run.align, run.envi, run.polygons, *["unknown"] * run.unknown
    stamps = {entry.folder: cube_folders.digest(key, options, entry.state()) for entry in entries}
    rows = cube_folders.finished(
        run.output, stamps, key, unknown=run.unknown, overwrite=run.overwrite
    )
    todo = [entry for entry in entries if entry.folder not in rows]
    if run.overwrite and (run.output / REPORT).exists():
        _require_a_cube(todo)
    cube_folders.clear_for(run.output, [e.folder for e in todo], (*run.map_names, SCENE), key)
    return stamps, rows


def _require_a_cube(entries: Sequence[_Entry]) -> None:
    """Earlier results do not give way to a run that can open nothing, as after a mistyped path."""
    errors = []
    for entry in entries:
        try:
            entry.open()
            return
        except InputError as error:
            errors.append(error)
    if errors:
        raise errors[0]
