"""Read a run's cubes and labels with the same options, and say what was inferred."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from hsijax import progress
from hsijax.errors import InputError, listing, warn
from hsijax.io.cubes.cube_reader import open_image, read_scene
from hsijax.io.cubes.wavelength_tables import read_wavelengths
from hsijax.io.files.archives import unpacked
from hsijax.io.labels.answers import with_answers
from hsijax.io.labels.label_reader import is_raster, read_labels
from hsijax.io.labels.turns import mask_turned
from hsijax.manifests import Json
from hsijax.scene import MULTI_LABEL_REMEDY, Labels, Scene, as_labels
from hsijax.scene.arrays.layout import Axes, Hints
from hsijax.scene.cubes import is_path
from hsijax.scene.identity import classes_of, matched, united
from hsijax.scene.label_checks import check_unlabelled

#: ``Labels``, or whatever ``read_labels`` takes.
LabelSource = str | Path | Labels | ArrayLike
#: One of those, or a list of several.
LabelSources = LabelSource | Sequence[LabelSource | None] | None
_OF_CUBES = "variable", "axes", "nodata", "keep_flagged", "wavelengths", "encoding", "dark", "white"
_OF_SHAPES = {"layer", "coordinates"}


@dataclass
class Reader:
    """How the files of one run are read. It gathers what was inferred in ``notes``, for the report.

    The fields up to ``white`` are keywords of ``read_scene``. The others are keywords of
    ``read_labels``, where they have no ``labels_`` in front.
    """

    variable: str | None = None
    axes: Axes = "auto"
    nodata: float | None = None
    keep_flagged: bool = False
    wavelengths: str | Path | None = None
    encoding: str | None = None
    dark: str | Path | None = None
    white: str | Path | None = None
    class_field: str | None = None
    layer: str | None = None
    labels_variable: str | None = None
    coordinates: str | None = None
    labels_crs: str | None = None
    labels_turn: int | str | None = None
    labels_height: float | None = None
    classes: str | Path | None = None
    unlabelled: Sequence[float | str] | None = None
    min_cover: float | None = None
    min_mapped: float | None = None
    multi_label: bool = False

    def __post_init__(self) -> None:
        self.notes: list[str] = []
        self._has_shapes = False  # then labels_crs is meant for those, and not for the rasters
        self._unmet: list[str] | None = None  # the names in `unlabelled` that no file has had

    def options(self, *, of_cubes: bool) -> Json:
        """Those that are given for cubes, or else for labels."""
        own = (field for field in fields(self) if (field.name in _OF_CUBES) == of_cubes)
        return {f.name: value for f in own if (value := getattr(self, f.name)) != f.default}

    def flags(self) -> list[str]:
        """The options for cubes, to repeat in a command."""
        return [
            f"--{name.replace('_', '-')}" + f"={value}" * (value is not True)
            for name, value in self.options(of_cubes=True).items()
        ]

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
        return read_scene(path, shape=shape, bands=bands, **self.options(of_cubes=True))

    def scene_of_any_sensor(self, path: Path) -> Scene:
        """A cube that ``wavelengths`` does not fit keeps its own, if it has them."""
        try:
            return self.noted(self.scene(path))
        except InputError:
            if self.wavelengths is None:
                raise
            count = len(read_wavelengths(Path(self.wavelengths), self.encoding)[0])
            scene = replace(self, wavelengths=None).scene(path)
            if scene.wavelengths is None or scene.bands == count:
                raise
        kept = f"Kept its own {scene.bands} wavelengths, as {self.wavelengths} gives {count}."
        return self.noted(scene.noting(kept))

    def read(self, source: LabelSource, scene: Scene | None, **more: Any) -> Labels:
        """One file of labels. ``more`` are further keywords of ``read_labels``."""
        if isinstance(source, Labels):
            return as_labels(source, scene) if scene else source
        given = {k.removeprefix("labels_"): v for k, v in self.options(of_cubes=False).items()}
        if given.keys() & {"min_cover", "min_mapped"} and not self.multi_label:
            raise InputError(
                "`min_cover` and `min_mapped` gather several classes a pixel, and this run has "
                f"one. {MULTI_LABEL_REMEDY}"
            )
        if self.labels_crs and self._has_shapes and is_raster(Path(str(source))):
            del given["crs"]
        given |= {"encoding": self.encoding, "unmet": self._keep_unmet}
        return read_labels(source, scene, **given | more)

    def labels(self, sources: LabelSources, scene: Scene, like: Labels | None = None) -> Labels:
        """Of one scene: the labels of all the files together, with the ids of ``like``."""
        parts = [self.read(source, scene, like=like) for source in listed(sources)]
        for source, own in zip(listed(sources), parts, strict=True):
            self.note(f"{own.name}: {text}" for text in own.notes if is_path(source))
        labels = united(parts)
        if like is None:
            self.check_unlabelled(labels)
            return labels
        return matched(labels, classes_of(like)) if parts[1:] else labels

    def with_answers(self, labels: Labels, scene: Scene, more_labels: Iterable[Path]) -> Labels:
        """Joined with files of suggestions that were filled in."""
        for path in more_labels:
            labels = with_answers(labels, Path(path), scene, self.encoding)
        return labels

    def mask(self, path: Path, scene: Scene) -> Labels:
        """0 is outside a mask, whatever it is in the truth. ``unlabelled`` only settles a doubt."""
        plain = copy(self)
        plain.unlabelled = None
        try:
            return plain.read(path, scene)
        except InputError:
            return self.read(path, scene)

    def check_unlabelled(self, labels: Labels) -> None:
        """Once all the files of ``labels`` are read, as each may lack a class."""
        check_unlabelled(labels, self._unmet or ())

    def check_use(self, *files: LabelSources) -> None:
        """Name the options for labels that none of the run's ``files`` has a use for."""
        sources = [source for own in files for source in listed(own)]
        given = self.options(of_cubes=False).keys() - {"multi_label"}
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
        warn_of_idle(self.options(of_cubes=True).keys() - {"encoding", *but}, cause)

    def _keep_unmet(self, names: list[str]) -> None:
        self._unmet = [name for name in names if self._unmet is None or name in self._unmet]

    def _shape_of(self, labels: Path) -> tuple[int, int] | None:
        # Any real fault is reported when the labels are read. Both steps share one unpacking.
        with suppress(InputError), unpacked(labels):
            if is_raster(labels) and not labels.is_dir():
                hints = Hints(self.labels_variable, labels=True, layered=self.multi_label)
                mask = open_image(labels, hints._replace(encoding=self.encoding))
                return mask_turned(mask, None, self.labels_turn).shape
        return None


def listed(given: object) -> list[Any]:
    """The items of a list, or the one thing that is given in its place."""
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def paths_in(given: Iterable[Any]) -> list[Path]:
    return [Path(item) for item in given if is_path(item)]


def warn_of_idle(options: Iterable[str], cause: str) -> None:
    if names := sorted(f"`{name}`" for name in options):
        warn(f"{listing(names)} {'have' if names[1:] else 'has'} no effect, as {cause}.")


def list_classes(labels: Labels) -> None:
    if labels.names:
        counts = ", ".join(f"{k} = {labels.name_of(k)} ({n:,})" for k, n in labels.counts.items())
        progress.say(f"Classes of {labels.name}, with their pixels: {counts}")
