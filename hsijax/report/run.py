"""What the results of one cube and of several share: the options, the folder and the model."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from hsijax.io.inputs.reader import Reader
from hsijax.parallel import hosts
from hsijax.pipeline import Model, save
from hsijax.pipeline.mapping.prediction import check_unknown
from hsijax.progress import timed
from hsijax.report.folders import MODEL, map_folder, map_names
from hsijax.storage.record import is_input


@dataclass
class Run:
    """The arguments of ``write_maps``, and what it gathers for the report."""

    source: Model | Callable[[], Model]
    output: Path
    reader: Reader
    align: str
    unknown: bool
    memory: int | str
    envi: bool
    polygons: bool
    overwrite: bool
    command: str
    warnings: list[str]
    seconds: dict[str, float] = field(default_factory=dict)

    @property
    def fits(self) -> bool:
        return not isinstance(self.source, Model)

    @property
    def map_names(self) -> tuple[str, ...]:
        return map_names(envi=self.envi, polygons=self.polygons)

    @contextmanager
    def begin(self, names: Sequence[str], *, overwrite: bool) -> Iterator[tuple[Model, Path]]:
        """Yield the model, and the hidden folder in which it is saved and ``names`` are written.

        The output is claimed before the model is fitted, so that a refusal costs no work.
        """
        if not self.fits and is_input(self.output, MODEL):  # then it stays as it is
            names = [name for name in names if name != MODEL]
        with ExitStack() as stack:
            claim = map_folder(self.output, names, overwrite=overwrite)
            work = Path(hosts.lead(lambda: str(stack.enter_context(claim))))
            model = self.source if isinstance(self.source, Model) else self.source()
            check_unknown(model, self.unknown)
            if self.fits:
                self.seconds |= model.record["seconds"]
            if MODEL in names and hosts.is_leader():
                with timed("saving the model", self.seconds):
                    save(model, work / MODEL)
            yield model, work
