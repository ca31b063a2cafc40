"""Map several cubes, each into a folder of its own, under one report."""

import gc
from collections.abc import Callable, Sequence
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from itertools import chain
from pathlib import Path

from hsijax import progress as bars
from hsijax.errors import (
    ElsewhereError,
    HsijaxError,
    InputError,
    own_warnings,
    warn,
)
from hsijax.io.inputs.label_files import PairedLabels
from hsijax.manifests import Json, stored_json
from hsijax.parallel import hosts
from hsijax.parallel.threads import Rest, overlapped
from hsijax.pipeline import Model
from hsijax.pipeline.cubes import Cube, opened
from hsijax.pipeline.mapping.passes import Spread, on_own_devices
from hsijax.report import cube_folders, folders
from hsijax.report.areas import hectares_of
from hsijax.report.page import write_report
from hsijax.report.run import Run
from hsijax.report.scenes import summary, write_row
from hsijax.report.scores import score_test

_SMALL = 2**23  # values of a cube that is written while the next one is mapped


class UnmappedError(InputError):
    """Some of several cubes have no map. The others are written, with the ``report`` of all."""

    report: Json


class Batch:
    """The cubes are known by their place in the list."""

    def __init__(self, run: Run, cubes: Sequence[Cube], *, of_chips: bool) -> None:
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
        faults = hosts.gathered([row for row in made if "error" in row and writes])
        rows |= {row["folder"]: row for row in chain(made, *faults)}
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
