"""One call of ``write_maps``: its options, its model, and the results of a single cube."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from hsijax import progress as bars
from hsijax.io.inputs.cube_files import cube_name
from hsijax.io.inputs.reader import LabelSources, Reader, listed
from hsijax.manifests import Json
from hsijax.parallel import hosts
from hsijax.pipeline import Model, Result, save
from hsijax.pipeline.mapping.passes import Spread
from hsijax.pipeline.mapping.prediction import check_unknown, map_scene
from hsijax.pipeline.mapping.small_patches import check_min_patch
from hsijax.report import folders
from hsijax.report.area_table import write_areas
from hsijax.report.outputs import Pictures, write_scene_files
from hsijax.report.page import write_report
from hsijax.report.scores import score_test
from hsijax.scene import Scene
from hsijax.storage.record import is_input


@dataclass
class Run:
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
