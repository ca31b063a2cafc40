"""Map one cube or several with a model, and write the folder of results."""

import gc
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import copy_context
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path

from hsijax import progress as bars
from hsijax.errors import (
    ElsewhereError,
    HsijaxError,
    InputError,
    collected_warnings,
    own_warnings,
    warn,
)
from hsijax.io.inputs.chip_folders import MaskFile
from hsijax.io.inputs.cube_files import CubeFile, cube_name, with_companions
from hsijax.io.inputs.label_files import PairedLabels
from hsijax.io.inputs.reader import LabelSources, Reader, listed
from hsijax.manifests import Json, stored_json
from hsijax.parallel import hosts
from hsijax.parallel.devices import require_devices
from hsijax.parallel.memory import DEFAULT_MEMORY, parse_memory
from hsijax.parallel.threads import Rest, overlapped
from hsijax.pipeline import Model, Result, save
from hsijax.pipeline.chips import Chips
from hsijax.pipeline.cubes import Cube, are_several, opened
from hsijax.pipeline.mapping.alignment import check_align
from hsijax.pipeline.mapping.passes import Spread, on_own_devices
from hsijax.pipeline.mapping.prediction import check_unknown, map_scene
from hsijax.pipeline.mapping.small_patches import check_min_patch
from hsijax.report import cube_folders, folders
from hsijax.report.area_table import write_areas
from hsijax.report.areas import hectares_of
from hsijax.report.outputs import Pictures, write_scene_files
from hsijax.report.page import write_report
from hsijax.report.scenes import summary, write_row
from hsijax.report.scores import score_test
from hsijax.scene import Scene
from hsijax.storage.record import is_input, sparing

_SMALL = 2**23  # values of a cube that is written while the next one is mapped


class UnmappedError(InputError):
    """Some of several cubes have no map. The others are written, with the ``report`` of all."""

    report: Json


def write_maps(
    model: Model | Callable[[], Model],
    cubes: Cube | Sequence[Cube] | Chips,
    output: str | Path,
    *,
    test_labels: LabelSources = None,
    exclude: Sequence[LabelSources] = (),
    reader: Reader | None = None,
    align: str = "auto",
    unknown: bool = False,
    min_patch: int = 1,
    pixel_size: str | None = None,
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
            own map, and ``UnmappedError`` is raised at the end. Of ``Chips``, the test chips are
            mapped and scored, and only ``align="bands"`` changes their light.
        test_labels: They score the map: ``Labels``, or what ``read_labels`` takes. For several
            cubes, one file for all, a folder of files named after them, or a list with one each.
        exclude: Labels that are not scored, such as the validation labels, each in one of those
            forms. The pixels that the model trained on are never scored.
        reader: The options for reading paths, such as ``Reader(nodata=0, class_field="crop")``.
        align: With ``unknown``, ``min_patch``, ``memory`` and ``progress``, as for ``predict``.
        pixel_size: For the areas of a cube that has no place, such as ``"0.3mm"``.
        envi: Also write ``map.img``, an ENVI classification file.
        polygons: Also write ``map.gpkg``, the map as polygons.
        overwrite: Replace earlier results. A file that hsijax did not write is never replaced.
        command: Shown in the report as the way to reproduce it.
    """
    require_devices()
    check_align(align)
    check_min_patch(min_patch)
    hectares_of(pixel_size)
    parse_memory(memory)
    of_chips = isinstance(cubes, Chips)
    if isinstance(cubes, Chips):
        cubes, test_labels, exclude, reader = _of_chips(cubes, reader)
        align = "none" if align == "auto" else align
    reader, output, several = reader or Reader(), Path(output), are_several(cubes)
    exclude, bands = listed(exclude), model.bands.total if isinstance(model, Model) else None
    each = [
        CubeFile(Path(cube), reader, bands=bands) if isinstance(cube, str | Path) else cube
        for cube in listed(cubes if several else [cubes])
    ]
    labels = [source for given in (test_labels, *exclude) for source in listed(given)]
    inputs = with_companions([*each, *labels], output)
    with bars.shown(progress), collected_warnings() as heard, sparing(inputs):
        options = align, unknown, min_patch, pixel_size, memory, envi, polygons, overwrite
        run = _Run(model, output, test_labels, exclude, reader, *options, command, heard)
        if several or hosts.lead(lambda: cube_folders.is_of_several(output, fits=callable(model))):
            return _Batch(run, each, of_chips=of_chips).write()
        return run.write_one(reader.noted(opened(each[0], 0)))


def _of_chips(
    chips: Chips, reader: Reader | None
) -> tuple[list[Cube], LabelSources, list[LabelSources], Reader | None]:
    """The cubes to map, their test labels, the pixels that are not scored, and their reader.

    Without test chips it maps the validation chips, or else the training chips, and scores none.
    """
    masks = [chip.mask if chip.labels else None for chip in chips.test]
    files = [mask for mask in masks if isinstance(mask, MaskFile)]
    sources = [mask.path if isinstance(mask, MaskFile) else mask for mask in masks]
    cubes = [chip.cube for chip in chips.test or chips.validation or chips.train]
    seen = [[chip.seen for chip in chips.test]] * any(chip.seen for chip in chips.test)
    return cubes, sources or None, [*seen], files[0].reader if files else reader


@dataclass
class _Run:
    source: Model | Callable[[], Model]
    output: Path
    test_labels: LabelSources
    exclude: Sequence[LabelSources]
    reader: Reader
    align: str
    unknown: bool
    min_patch: int
    pixel_size: str | None
    memory: int | str
    envi: bool
    polygons: bool
    overwrite: bool
    command: str
    warnings: list[str]
    seconds: dict[str, float] = field(default_factory=dict)
    saving: Future[None] | None = None

    @contextmanager
    def begin(self, names: Sequence[str], *, overwrite: bool) -> Iterator[tuple[Model, Path]]:
        """Yield the model, and the hidden folder in which it is saved and ``names`` are written.

        The output is claimed before the model is fitted, so that a refusal costs no work.
        """
        model = self.source
        if isinstance(model, Model) and listed(self.test_labels):
            self.reader.classes.check_model(model.labels)
        if isinstance(model, Model) and is_input(self.output, folders.MODEL):  # it stays as it is
            names = [name for name in names if name != folders.MODEL]
        with ExitStack() as stack:
            claim = folders.map_folder(self.output, names, overwrite=overwrite)
            work = Path(hosts.lead(lambda: str(stack.enter_context(claim))))
            if not isinstance(model, Model):
                model = model()
                self.seconds |= model.record["seconds"]
            check_unknown(model, self.unknown)
            check_min_patch(self.min_patch, model.task)
            if folders.MODEL in names and hosts.is_leader():
                saver = stack.enter_context(ThreadPoolExecutor(1))  # beside the mapping
                self.saving = saver.submit(copy_context().run, self._save, model, work)
            yield model, work

    def _save(self, model: Model, work: Path) -> None:
        with bars.hushed(), bars.timed("saving the model", self.seconds):
            save(model, work / folders.MODEL)

    def map(self, model: Model, scene: Scene, spread: Spread, scratch: Path | None) -> Result:
        how = spread, self.align, self.memory, scratch, self.unknown
        return map_scene(model, scene, *how, min_patch=self.min_patch)

    def write_files(self, folder: Path, model: Model, result: Result) -> tuple[Json, Pictures]:
        return write_scene_files(folder, model, result, self.envi, self.polygons, self.pixel_size)

    def facts(self) -> Json:
        """Of the run, once the model is saved."""
        if self.saving:
            self.saving.result()
        seconds = {step: round(spent, 3) for step, spent in self.seconds.items()}
        said = {"warnings": [*self.warnings], "notes": [*self.reader.notes]}
        self.reader.notes.clear()  # or they would stand in the report of its next run too
        return {"command": self.command, "seconds": seconds, **said}

    def write_one(self, scene: Scene) -> Json:
        names = *folders.map_names(envi=self.envi, polygons=self.polygons), *folders.REPORT_NAMES
        with self.begin(names, overwrite=self.overwrite) as (model, work):
            read = partial(self.reader.labels, scene=scene, like=model.labels)
            test = read(self.test_labels) if listed(self.test_labels) else None
            used = [read(own) for own in self.exclude if test and listed(own)]
            result = self.map(
                model, scene, Spread.everywhere(), work if hosts.is_leader() else None
            )
            if not hosts.is_leader():  # it has mapped its share of the tiles
                return {}
            facts, pictures = self.write_files(work, model, result)
            own = facts["scene"] | {"folder": cube_name(Path(scene.name))}
            write_areas(work, facts["classes"], [own | {"classes": facts["classes"]}])
            self.seconds |= facts["seconds"]
            with bars.timed("scoring", self.seconds):
                facts["test"] = None if test is None else score_test(model, result, test, used)
            self.reader.note(facts["notes"])
            shown: Json = {"pictures": pictures, "caption": result.preview.caption}
            report = write_report(work, model, facts | self.facts(), shown)
        if result.alignment:
            bars.say(f"The model was not fitted on {scene.name}. {result.alignment.words()}")
        return report


class _Batch:
    """Several cubes, each into a folder of its own. They are known by their place in the list."""

    def __init__(self, run: _Run, cubes: Sequence[Cube], *, of_chips: bool) -> None:
        self.run, self.cubes, self.of_chips = run, cubes, of_chips
        self.paths = [cube_folders.path_of(cube, k) for k, cube in enumerate(cubes)]
        self.folders = hosts.lead(lambda: cube_folders.folders_in(run.output, self.paths))
        if of_chips:
            hosts.lead(lambda: cube_folders.require_only(run.output, self.folders))
        self.names = *folders.map_names(envi=run.envi, polygons=run.polygons), folders.SCENE
        self.tests = PairedLabels("test_labels", run.test_labels, self.paths, run.reader)
        self.excluded = [PairedLabels("exclude", x, self.paths, run.reader) for x in run.exclude]

    def write(self) -> Json:
        run, report = self.run, Json()
        earlier = hosts.lead(lambda: stored_json(run.output / folders.REPORT))
        known = cube_folders.model_key(run.source) if isinstance(run.source, Model) else ""
        goes_on = earlier.get("model") == known
        with run.begin(folders.REPORT_NAMES, overwrite=run.overwrite or goes_on) as (model, work):
            key = known or cube_folders.model_key(model)
            self.tests.check(lambda k: opened(self.cubes[k], k), model.labels)
            with bars.timed("mapping and writing", run.seconds):
                rows = self._map_all(model, key, work)
            fitted = {own["folder"]: own for own in earlier["scenes"]} if goes_on else {}
            if not (known or self.of_chips):  # the model was fitted on these very cubes
                fitted = {self.folders[own["place"]]: own for own in model.record.get("scenes", ())}
            if any("labels" in own for own in fitted.values()):
                for row in rows:
                    row |= {k: fitted.get(row["folder"], {}).get(k) for k in ("labels", "estimate")}
            if any(self.tests.readers) and not any(row.get("test") for row in rows):
                warn(
                    "No test label lies on a mapped pixel that did not train, so none was scored. "
                    "They may be the labels of cubes that were not given."
                )
            if hosts.is_leader():
                facts = summary(work, model, rows, run.facts() | {"model": key})
                report = write_report(work, model, facts, {"rows": rows})
        hosts.gathered(None)  # a process that ends with an error would end the first
        if faults := [f"\n- {row['error']}" for row in rows if "error" in row]:
            count = f"{len(faults)} of the {len(self.cubes)} cubes"
            error = UnmappedError(f"{count} have no map:{''.join(faults)}")
            error.report = report
            raise error
        return report

    def _map_all(self, model: Model, key: str, work: Path) -> list[Json]:
        """Hosts that all see the output folder take whole cubes. Otherwise they share each cube.

        The rows start with those of other cubes whose maps the folder already holds.
        """
        output, apart = self.run.output, hosts.seen_by_all(self.run.output)
        writes = apart or hosts.is_leader()
        stamps, rows = hosts.lead(lambda: self._prepare(key))
        order = [*(name for name in rows if name not in stamps), *stamps]

        def failed(k: int, error: HsijaxError) -> Json:
            if writes:
                cube_folders.unmark(output / (name := self.folders[k]), stamps[name])
            return {"folder": self.folders[k], "name": str(self.paths[k]), "error": str(error)}

        def finished(k: int, write: Callable[[], Json]) -> Json:
            try:
                return write()
            except HsijaxError as error:
                return failed(k, error)
            finally:
                gc.collect(1)  # a figure is a cycle, and commands collect seldom
                advance(1)

        def mapped(k: int, spread: Spread) -> Rest[Json]:
            row = {"folder": (name := self.folders[k]), "model": key, "stamp": stamps[name]}
            try:
                rest = self._map_one(k, row, model, spread, work if writes else None)
            except HsijaxError as error:
                rest = Rest(partial(dict, failed(k, error)))
            return rest._replace(work=partial(finished, k, rest.work))

        def attempt(k: int, spread: Spread) -> Json:
            return mapped(k, spread).work()

        todo = [k for k, name in enumerate(self.folders) if name not in rows]
        own = hosts.own_share(todo) if apart else todo
        with bars.task("Mapping the cubes", len(own)) as advance:
            if apart and len(devices := Spread.everywhere().devices) == 1:
                made = overlapped([partial(mapped, k, Spread(devices)) for k in own])
            elif apart:
                made = on_own_devices([partial(attempt, k) for k in own])
            else:
                made = [attempt(k, Spread.everywhere()) for k in own]
        # Only the failures travel. The first process reads the other rows from their folders.
        failed = hosts.gathered([row for row in made if "error" in row and writes])
        rows |= {row["folder"]: row for row in chain(made, *failed)}
        return [rows.get(name) or stored_json(output / name / folders.SCENE) for name in order]

    def _map_one(
        self, k: int, row: Json, model: Model, spread: Spread, work: Path | None
    ) -> Rest[Json]:
        """What is left is to write the cube's folder, and give its row.

        Without a ``work`` folder, this host only maps its share of the tiles.
        """
        run, read = self.run, self.tests.readers[k]

        def write() -> Json:
            if work is None:
                return row
            with folders.map_folder(run.output / row["folder"], self.names, overwrite=True) as own:
                facts, pictures = run.write_files(own, model, result)
                facts["test"] = None
                with suppress(ElsewhereError):
                    facts["test"] = score_test(model, result, test, used) if test else None
                return write_row(own, row | facts | {"warnings": heard[known:]}, pictures)

        with own_warnings() as heard, bars.hushed():
            known, scene = len(heard), opened(self.cubes[k], k)
            test = read(scene, like=model.labels) if read else None
            others = (own.readers[k] for own in self.excluded if test)
            used = [labels for other in others if other and (labels := other(scene))]
            result = run.map(model, scene, spread, work)
            small = scene.rows * scene.cols * max(scene.bands, len(model.classes)) <= _SMALL
            return Rest(partial(copy_context().run, write), small)

    def _prepare(self, key: str) -> tuple[dict[str, str], dict[str, Json]]:
        """By folder, the stamp of each cube's work, and the rows of the maps that stay."""
        run = self.run
        options = run.align, run.envi, run.polygons, *["unknown"] * run.unknown
        if run.min_patch > 1 or run.pixel_size:
            options += (f"{run.min_patch} {hectares_of(run.pixel_size)}",)
        # Those of a fit are its own labels, for which the model's key stands.
        excluded = [own.sources for own in self.excluded if isinstance(run.source, Model)]
        state_of = partial(cube_folders.state_of, run.reader)
        states = map(state_of, self.cubes, self.tests.sources, *excluded)
        digests = (cube_folders.digest(key, options, state) for state in states)
        stamps = dict(zip(self.folders, digests, strict=True))
        rows = cube_folders.finished(
            run.output, stamps, key, unknown=run.unknown, overwrite=run.overwrite
        )
        todo = {name: self.cubes[k] for k, name in enumerate(self.folders) if name not in rows}
        cube_folders.clear_for(run.output, todo, self.names, key, overwrite=run.overwrite)
        return stamps, rows
