"""Read a command's labels with its options, and say what was inferred."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from hsijax import progress
from hsijax.cli.common.cube_inputs import CubeInputs
from hsijax.cli.common.options import valued
from hsijax.cli.common.terminal import note, printable
from hsijax.errors import InputError, listing, warn

if TYPE_CHECKING:
    from hsijax.scene import Labels, Scene

Paths = Sequence[Path] | None
_OF_SHAPES = "layer", "coordinates"


@dataclass
class Inputs(CubeInputs):
    class_field: Annotated[
        str | None, valued("NAME", "The attribute or column that holds the class.")
    ] = None
    layer: Annotated[
        str | None, valued("NAME", "The labels' layer or sheet, where their file holds several.")
    ] = None
    labels_variable: Annotated[
        str | None, valued("NAME", "The labels' array, where their file holds several.")
    ] = None
    coordinates: Annotated[
        str | None, valued("X,Y", "The columns of a table that place the labels.")
    ] = None
    labels_crs: Annotated[
        str | None,
        valued("CRS", "That of the labels, such as EPSG:4326; or pixels; or none, the cube's."),
    ] = None
    labels_turn: Annotated[
        str | None,
        valued(
            "TURN",
            "Turn the labels onto the cube: 0, 90, 180 or 270 (anticlockwise), flip, mirror or "
            "transpose.",
        ),
    ] = None
    labels_height: Annotated[
        float | None,
        valued(
            "METRES", "The ground's height above the ellipsoid, where only RPCs place the cube."
        ),
    ] = None
    classes: Annotated[
        Path | None, valued("FILE", "A table of id (or colour) and name, for files without names.")
    ] = None
    unlabelled: Annotated[
        list[str] | None,
        valued("VALUE", "An id, name or colour that marks no label, in place of 0. Repeatable."),
    ] = None
    min_cover: Annotated[
        float | None,
        valued("SHARE", "Multi-label: how much of a pixel a class must cover. [default: 0.1]"),
    ] = None
    min_mapped: Annotated[
        float | None,
        valued("SHARE", "Multi-label: how much of a pixel a finer map must cover. [default: 0.75]"),
    ] = None
    multi_label: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        self._has_shapes = False  # then --labels-crs is meant for those, and not for the rasters
        self._unmet: list[str] | None = None  # the names in --unlabelled that no file has had

    def open_labels(
        self, path: Path, scene: "Scene | None", like: "Labels | None" = None, **more: Any
    ) -> "Labels":
        from hsijax.io.labels.label_reader import is_raster, read_labels
        from hsijax.scene import MULTI_LABEL_REMEDY

        shares = {"min_cover": self.min_cover, "min_mapped": self.min_mapped}
        given: dict[str, Any] = {name: v for name, v in shares.items() if v is not None}
        if given and not self.multi_label:
            raise InputError(
                "--min-cover and --min-mapped gather several classes a pixel, and this run has "
                f"one. {MULTI_LABEL_REMEDY}"
            )
        names = ("class_field", "layer", "encoding", "multi_label", "coordinates", "classes")
        given |= {name: getattr(self, name) for name in names}
        given |= {"variable": self.labels_variable, "unlabelled": self.unlabelled or None}
        given |= {"crs": self.labels_crs, "turn": self.labels_turn, "height": self.labels_height}
        if self.labels_crs and self._has_shapes and is_raster(path):
            given["crs"] = None
        return read_labels(path, scene, like=like, unmet=self._keep_unmet, **given | more)

    def _keep_unmet(self, names: list[str]) -> None:
        self._unmet = [name for name in names if self._unmet is None or name in self._unmet]

    def check_unlabelled(self, labels: "Labels") -> None:
        """Once all the files of ``labels`` are read, as each may lack a class."""
        from hsijax.scene.label_checks import check_unlabelled

        check_unlabelled(labels, self._unmet or ())

    def scene(self, path: Path, *, labels: Paths = None, bands: int | None = None) -> "Scene":
        """``labels`` and ``bands`` only settle the order of an array's axes."""
        shape = self.shape_of(labels[0]) if labels else None
        return self.noted_scene(path, shape=shape, bands=bands)

    def labels(
        self,
        paths: Sequence[Path],
        scene: "Scene",
        like: "Labels | None" = None,
        *,
        said: bool = True,
    ) -> "Labels":
        """The labels of all the files together. Without ``like``, their ids are ``said``."""
        from hsijax.scene.identity import classes_of, matched, united

        parts = [self.open_labels(path, scene, like) for path in paths]
        for own in parts:
            self.notes += note(own.name, own.notes)
        labels = united(parts)
        if like is None:
            self.check_unlabelled(labels)
        if like is None and said:
            list_classes(labels)
        elif like is not None and parts[1:]:
            labels = matched(labels, classes_of(like))
        return labels

    def check_use(self, *files: Paths) -> None:
        """Name the options for labels that none of the command's ``files`` has a use for."""
        from hsijax.io.labels.label_reader import is_raster

        paths = [path for own in files for path in own or () if path.exists()]
        own = {f.name for f in fields(self) if f.init} - {f.name for f in fields(CubeInputs)}
        given = {name for name in own if getattr(self, name) not in (None, [], ())}
        if not any(files):
            warn_of_idle(given, "no labels are given")
        if paths and given & {*_OF_SHAPES, "labels_crs", "labels_variable"}:
            rasters = [*map(is_raster, paths)]
            self._has_shapes = not all(rasters)
            if all(rasters):
                warn_of_idle(given & {*_OF_SHAPES}, "the labels are rasters")
            if not any(rasters):
                warn_of_idle(given & {"labels_variable"}, "the labels are no arrays")

    def for_cubes(self, *but: str) -> list[str]:
        """The options for cubes that are given."""
        own = (f for f in fields(CubeInputs) if f.init and f.name not in ("encoding", *but))
        return [f.name for f in own if getattr(self, f.name) != f.default]

    def shape_of(self, labels: Path) -> tuple[int, int] | None:
        from hsijax.io.cubes.cube_reader import open_image
        from hsijax.io.files.archives import unpacked
        from hsijax.io.labels.label_reader import is_raster
        from hsijax.io.labels.turns import mask_turned
        from hsijax.scene.arrays.layout import Hints

        # Any real fault is reported when the labels are read. Both steps share one unpacking.
        with suppress(InputError), unpacked(labels):
            if is_raster(labels) and not labels.is_dir():
                hints = Hints(self.labels_variable, labels=True, layered=self.multi_label)
                mask = open_image(labels, hints._replace(encoding=self.encoding))
                return mask_turned(mask, None, self.labels_turn).shape
        return None


def warn_of_idle(options: Iterable[str], cause: str) -> None:
    if flags := sorted(f"--{name.replace('_', '-')}" for name in options):
        warn(f"{listing(flags)} {'have' if flags[1:] else 'has'} no effect, as {cause}.")


def list_classes(labels: "Labels") -> None:
    if labels.names:
        listed = ", ".join(f"{k} = {labels.name_of(k)} ({n:,})" for k, n in labels.counts.items())
        progress.say(printable(f"Classes of {labels.name}, with their pixels: {listed}"))
