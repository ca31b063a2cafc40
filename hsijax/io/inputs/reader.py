"""Read a run's cubes and labels with the same options, and say what was inferred."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from hsijax import progress
from hsijax.errors import InputError, listing, unknown, warn
from hsijax.io.cubes.cube_reader import open_image, read_scene
from hsijax.io.cubes.wavelength_tables import read_wavelengths
from hsijax.io.files.archives import unpacked
from hsijax.io.labels.label_reader import is_raster, read_labels
from hsijax.io.labels.libraries import is_library, read_library
from hsijax.io.labels.options import LabelOptions
from hsijax.io.labels.turns import mask_turned
from hsijax.io.labels.users_classes import read_classes
from hsijax.manifests import Json
from hsijax.scene import MULTI_LABEL_REMEDY, Labels, Scene, as_labels
from hsijax.scene.arrays.layout import Hints
from hsijax.scene.class_table import ClassTable
from hsijax.scene.cubes import is_path
from hsijax.scene.identity import classes_of, matched, united
from hsijax.scene.label_checks import check_unlabelled
from hsijax.scene.library import Library

#: ``Labels``, or whatever ``read_labels`` takes.
LabelSource = str | Path | Labels | ArrayLike
#: One of those, or a list of several.
LabelSources = LabelSource | Sequence[LabelSource | None] | None
_OF_CUBES = (
    "variable", "axes", "nodata", "keep_flagged", "wavelengths", "drop_bands", "encoding", "dark",
    "white",
)  # fmt: skip
_OF_LABELS = (
    "class_field", "layer", "coordinates", "classes", "unlabelled", "multi_label", "min_cover",
    "min_mapped", "labels_variable", "labels_crs", "labels_turn", "labels_height",
)  # fmt: skip
_OF_SHAPES = {"layer", "coordinates"}


class Reader:
    """How the files of one run are read. It gathers what was inferred in ``notes``, for the report.

    It takes the commands' options for cubes and labels, such as ``nodata``, ``class_field`` and
    ``labels_crs``. For a multi-label model, also give ``multi_label=True``.
    """

    def __init__(self, **options: Any) -> None:
        self.of_cubes = {name: options[name] for name in _OF_CUBES if name in options}
        self.of_labels = {name: value for name, value in options.items() if name not in _OF_CUBES}
        for name in self.of_labels:
            if name not in _OF_LABELS:
                raise unknown("option", name, [*_OF_CUBES, *_OF_LABELS])
        self.get: Callable[..., Any] = options.get
        self.notes: list[str] = []
        self._has_shapes = False  # then labels_crs is meant for those, and not for the rasters
        self._unmet: list[str] | None = None  # the names in `unlabelled` that no file has had

    @cached_property
    def classes(self) -> ClassTable:
        """The user's table, which keeps track of the rows that this run's files have met."""
        return read_classes(self.get("classes"), self.get("encoding"))

    def noted(self, scene: Scene) -> Scene:
        self.note(f"{scene.name}: {text}" for text in scene.notes)
        return scene

    def note(self, lines: Iterable[str]) -> None:
        for line in lines:
            if line not in self.notes:
                self.notes.append(line)
                progress.say(f"Note: {line}")

    def scene(self, path: Path, mask: Path | None = None, bands: int | None = None) -> Scene:
        """The ``mask`` of its labels and a model's ``bands`` only settle the order of its axes."""
        shape = self._shape_of(mask) if mask else None
        return read_scene(path, shape=shape, bands=bands, **self.of_cubes)

    def scene_of_any_sensor(self, path: Path) -> Scene:
        """A cube that ``wavelengths`` does not fit keeps its own, if it has them."""
        try:
            return self.noted(self.scene(path))
        except InputError:
            if (table := self.get("wavelengths")) is None:
                raise
            count = len(read_wavelengths(Path(table), self.get("encoding"))[0])
            scene = Reader(**self.of_cubes | {"wavelengths": None}).scene(path)
            if scene.wavelengths is None or scene.bands == count:
                raise
        kept = f"Kept its own {scene.bands} wavelengths, as {table} gives {count}."
        return self.noted(scene.noting(kept))

    def read(self, source: LabelSource, scene: Scene | None, **more: Any) -> Labels:
        """One file of labels. ``more`` are further keywords of ``read_labels``."""
        if isinstance(source, Labels):
            return as_labels(source, scene) if scene else source
        if self.is_library([source]):
            raise InputError(
                f"{source} is a spectral library, whose spectra lie nowhere on a cube. Only "
                "`hsijax classify` takes one, as its `labels`."
            )
        given = {k.removeprefix("labels_"): v for k, v in self.of_labels.items()}
        if given.keys() & {"min_cover", "min_mapped"} and not self.get("multi_label"):
            raise InputError(
                "`min_cover` and `min_mapped` gather several classes a pixel, and this run has "
                f"one. {MULTI_LABEL_REMEDY}"
            )
        if "crs" in given and self._has_shapes and is_raster(Path(str(source))):
            del given["crs"]
        given |= {
            "encoding": self.get("encoding"),
            "unmet": self._keep_unmet,
            "classes": self.classes,
        }
        return read_labels(source, scene, **given | more)

    def labels(self, sources: LabelSources, scene: Scene, like: Labels | None = None) -> Labels:
        """Of one scene: the labels of all the files together, with the ids of ``like``."""
        if isinstance(sources, Labels):
            return as_labels(sources, scene)
        parts = [self.read(source, scene, like=like) for source in listed(sources)]
        self.note(f"{own.name}: {text}" for own in parts for text in own.notes)
        labels = united(parts)
        if like is None:
            self.announce(labels)
        return matched(labels, classes_of(like)) if like is not None and parts[1:] else labels

    def is_library(self, sources: Iterable[LabelSource]) -> bool:
        """Whether one of them is a spectral library."""
        how = self.get("encoding"), self.get("coordinates")
        return any(is_library(path, *how) for path in paths_in(sources))

    def library(self, paths: Sequence[Path], others: Sequence[Path] = ()) -> Library:
        """A ``class_field`` that the library lacks may be meant for the run's ``others`` files."""
        if paths[1:]:
            raise InputError("A spectral library trains alone. Give it as the only `labels`.")
        options = {name: self.get(name) for name in ("unlabelled", "encoding")}
        read = partial(read_library, paths[0], classes=self.classes, **options)
        try:
            library = read(class_field=self.get("class_field"))
        except InputError as error:
            if "field" not in str(error) or all(map(is_raster, others)):
                raise
            library = read()
        self.note(f"{library.name}: {text}" for text in library.labels.notes)
        return library

    def mask(self, path: Path, scene: Scene) -> Labels:
        """0 is outside a mask, whatever it is in the truth. ``unlabelled`` only settles a doubt."""
        with suppress(InputError):
            return self.read(path, scene, unlabelled=None, unmet=None)
        return self.read(path, scene)

    def layer_options(self) -> LabelOptions:
        """For a table or layer that is read without a grid."""
        names = "class_field", "layer", "encoding", "coordinates"
        return LabelOptions(**{name: self.get(name) for name in names})

    def announce(self, labels: Labels, unit: str = "pixels") -> None:
        """Once all the files of ``labels`` are read, as each may lack a class."""
        check_unlabelled(labels, self._unmet or ())
        if labels.names:
            each = (f"{k} = {labels.name_of(k)} ({n:,})" for k, n in labels.counts.items())
            progress.say(f"Classes of {labels.name}, with their {unit}: {', '.join(each)}")

    def check_use(self, *files: LabelSources) -> None:
        """Name the options for labels that none of the run's ``files`` has a use for."""
        sources = [source for own in files for source in listed(own)]
        given = self.of_labels.keys() - {"multi_label"}
        if not sources:
            warn_of_idle(given, "no labels are given")
        paths = [path for path in paths_in(sources) if path.exists()]
        if paths and given & {*_OF_SHAPES, "labels_crs", "labels_variable"}:
            rasters = [*map(is_raster, paths)]
            self._has_shapes = not all(rasters)
            if all(rasters):
                warn_of_idle(given & _OF_SHAPES, "the labels are rasters")
            if not any(rasters):
                warn_of_idle(given & {"labels_variable"}, "the labels are no arrays")

    def check_no_cube(self, cause: str, *but: str) -> None:
        """Name the options for cubes, in a run that reads none."""
        warn_of_idle(self.of_cubes.keys() - {"encoding", *but}, cause)

    def _keep_unmet(self, names: list[str]) -> None:
        self._unmet = [name for name in names if self._unmet is None or name in self._unmet]

    def _shape_of(self, labels: Path) -> tuple[int, int] | None:
        # Any real fault is reported when the labels are read. Both steps share one unpacking.
        with suppress(InputError), unpacked(labels):
            if is_raster(labels) and not labels.is_dir():
                hints = Hints(
                    self.get("labels_variable"), labels=True, encoding=self.get("encoding")
                )
                mask = open_image(labels, hints._replace(layered=self.get("multi_label", False)))
                return mask_turned(mask, None, self.get("labels_turn")).shape
        return None


def listed(given: object) -> list[Any]:
    """The items of a list, or the one thing that is given in its place."""
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def paths_in(given: Iterable[Any]) -> list[Path]:
    return [Path(item) for item in given if is_path(item)]


def warn_of_idle(options: Iterable[str], cause: str) -> None:
    if names := sorted(f"`{name}`" for name in options):
        warn(f"{listing(names)} {'have' if names[1:] else 'has'} no effect, as {cause}.")


def as_flags(options: Json) -> list[str]:
    """To repeat them in a command."""
    flags = {f"--{name.replace('_', '-')}": value for name, value in options.items()}
    return [flag if value is True else f"{flag}={value}" for flag, value in flags.items()]
