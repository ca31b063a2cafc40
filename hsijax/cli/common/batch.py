"""Map several cubes with one model: each into a folder of its own, and one report of all."""

import gc
import shlex
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import asdict, fields, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from hsijax import progress
from hsijax.cli.common import terminal
from hsijax.cli.common.cube_inputs import CubeInputs
from hsijax.cli.common.cubes import Entry
from hsijax.cli.common.inputs import Inputs
from hsijax.cli.common.mapping import Delivery, print_scores
from hsijax.errors import HsijaxError, InputError, collected_warnings, listing, own_warnings, warn
from hsijax.inputs import stamp_of
from hsijax.io.files.siblings import beside
from hsijax.io.labels.class_lists import SIDE_FILES
from hsijax.manifests import stored_json
from hsijax.parallel import hosts
from hsijax.paths import as_argument
from hsijax.pipeline import Model, save
from hsijax.pipeline.mapping.prediction import check_unknown, map_scene
from hsijax.pipeline.mapping.rounds import Spread, on_own_devices
from hsijax.report import Run
from hsijax.report.cube_folders import digest, finished, folders_in, make_room, model_key, unmark
from hsijax.report.folders import MODEL, REPORT, SCENE, SUMMARY_NAMES, map_folder, to_write
from hsijax.report.scenes import Row, write_scene, write_summary


def deliver_all(
    source: Model | Callable[[], Model],
    entries: Sequence[Entry],
    output: Path,
    delivery: Delivery,
    notes: list[str],
) -> None:
    """``source`` is the model, or fits it on these cubes. A bad cube loses only its own map."""
    terminal.start_devices()
    with ExitStack() as stack, collected_warnings() as heard:
        folders = hosts.lead(lambda: folders_in(output, [entry.path for entry in entries]))
        entries = [replace(e, folder=name) for e, name in zip(entries, folders, strict=True)]
        names = to_write(output, SUMMARY_NAMES, fits=not isinstance(source, Model))
        earlier = hosts.lead(lambda: stored_json(output / REPORT))
        goes_on = isinstance(source, Model) and earlier.get("model") == model_key(source)

        def claim() -> str:
            folder = map_folder(output, names, overwrite=delivery.overwrite or goes_on)
            return str(stack.enter_context(folder))

        work, run = Path(hosts.lead(claim)), Run(terminal.command_line(), None, [], heard, notes)
        model = source if isinstance(source, Model) else source()
        check_unknown(model, delivery.unknown)
        run.seconds |= {} if model is source else model.record["seconds"]
        with progress.timed("mapping and writing", run.seconds):
            rows = _map_all(model, entries, output, work, delivery)
        facts = {own["folder"]: own for own in earlier["scenes"]} if goes_on else {}
        if model is not source:
            facts = {entries[own["place"]].folder: own for own in model.record["scenes"]}
        if any("labels" in own for own in facts.values()):
            for row in rows:
                row |= {k: facts.get(row["folder"], {}).get(k) for k in ("labels", "estimate")}
        if entries[0].test and not any(row.get("test") for row in rows):
            warn("No test label lies on a mapped pixel that did not train, so none was scored.")
        if hosts.is_leader():
            if MODEL in names:
                save(model, work / MODEL)
            report = write_summary(work, model, rows, run, model_key(model))
    hosts.gathered(None)  # a process that ends with an error would end the first
    faults = "".join(f"\n- {row['error']}" for row in rows if "error" in row)
    done = sum("error" not in row for row in rows)
    if hosts.is_leader():
        print_scores(report, estimate=model is not source)
        paths = f"Areas: {output / 'areas.csv'}\nReport: {output / 'report.html'}"
        print(terminal.printable(f"Maps: {done} in {output / '*' / 'map.tif'}\n{paths}"))
    if faults:
        cubes = [Path(row["name"]) for row in rows if "error" in row]
        words = [*map(as_argument, [output / MODEL, *cubes]), "-o", as_argument(output)]
        words += [*entries[0].inputs.flags(), *delivery.flags()]
        raise InputError(
            f"{len(cubes)} of the {len(entries)} cubes have no map:{faults}\n"
            f"To add them later: hsijax predict {shlex.join(words)}"
        )


def _map_all(
    model: Model, entries: Sequence[Entry], output: Path, work: Path, delivery: Delivery
) -> list[Row]:
    """Hosts that all see the output folder take whole cubes. Otherwise they share each cube.

    The rows start with those of other cubes whose maps the folder already holds.
    """
    key, apart = model_key(model), hosts.seen_by_all(output)
    writes = apart or hosts.is_leader()
    options = delivery.align, delivery.envi, delivery.polygons, *["unknown"] * delivery.unknown
    stamps = hosts.lead(lambda: {e.folder: digest(key, options, _state(e)) for e in entries})
    how = {"unknown": delivery.unknown, "overwrite": delivery.overwrite}
    rows = hosts.lead(lambda: finished(output, stamps, key, **how))
    todo = [entry for entry in entries if entry.folder not in rows]
    names = *delivery.map_names(), SCENE
    if delivery.overwrite:
        hosts.lead(lambda: _require_a_cube(output, todo))
    hosts.lead(lambda: make_room(output, [entry.folder for entry in todo], names, key))
    if kept := len(entries) - len(todo):
        progress.say(f"{kept} of the {len(entries)} cubes are finished, and are kept.")
    if others := [name for name in rows if name not in stamps]:
        progress.say(terminal.printable(f"The report also covers earlier maps: {listing(others)}."))

    def map_one(entry: Entry, spread: Spread) -> Row:
        marks = {"folder": entry.folder, "model": key, "stamp": stamps[entry.folder]}
        try:
            with own_warnings() as heard, progress.hushed():
                known, scene = len(heard), entry.open()
                run = Run(warnings=heard, envi=delivery.envi, polygons=delivery.polygons)
                run.notes = [f"{scene.name}: {note}" for note in scene.notes]
                if entry.test and (test := entry.test(scene, like=model.labels)):
                    run.test, run.used = test, entry.used(scene)
                how: Any = (
                    delivery.align,
                    delivery.memory,
                    work if writes else None,
                    delivery.unknown,
                )
                result = map_scene(model, scene, spread, *how)
                if not writes:
                    return marks
                with map_folder(output / entry.folder, names, overwrite=True) as folder:
                    return write_scene(folder, model, result, run, known, marks)
        except HsijaxError as error:
            if writes:
                unmark(output / entry.folder, stamps[entry.folder])
            return {"folder": entry.folder, "name": str(entry.path), "error": str(error)}
        finally:
            gc.collect(1)  # a figure is a cycle, and commands collect seldom
            advance(1)

    own = hosts.own_share(todo) if apart else todo
    with progress.task("Mapping the cubes", len(own)) as advance:
        if apart:
            made = on_own_devices([partial(map_one, entry) for entry in own])
        else:
            made = [map_one(entry, Spread.everywhere()) for entry in own]
    # Only the failures travel. The first process reads the other hosts' rows from their folders.
    failed = hosts.gathered([row for row in made if "error" in row and writes])
    rows |= {row["folder"]: row for row in chain(made, *failed)}
    return [rows.get(name) or stored_json(output / name / SCENE) for name in (*others, *stamps)]


def _require_a_cube(output: Path, entries: Sequence[Entry]) -> None:
    """Earlier results do not give way to a run that can open nothing, as after a mistyped path."""
    errors = []
    for entry in entries if (output / REPORT).exists() else ():
        try:
            entry.open()
            return
        except InputError as error:
            errors.append(error)
    if errors:
        raise errors[0]


def _state(entry: Entry) -> Any:
    """Changes with all that its results depend on, but for the model."""
    usual = asdict(Inputs())
    given = {k: v for k, v in asdict(entry.inputs).items() if v != usual[k] and k != "notes"}
    test = entry.files["test-labels"]
    legends = beside(test, [*SIDE_FILES]) if test and test.exists() else []
    files = [entry.path, test, *legends, *(v for v in given.values() if isinstance(v, Path))]
    states = [(f.resolve(), stamp_of(f)) for f in files if f]
    labelling = {f.name for f in fields(Inputs)} - {f.name for f in fields(CubeInputs)}
    return states, {k: v for k, v in given.items() if test or k not in labelling}
