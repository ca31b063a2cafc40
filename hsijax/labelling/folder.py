"""The page's folder: a raster of labels for each scene, and ``labelling.json`` for the rest.

Each file is replaced whole. The rasters also carry their classes, so that after a kill between two
files no pixel is without one. The rasters are the user's to edit between two runs, so their
fingerprints are taken anew at each start.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsijax.errors import InputError, listing
from hsijax.graphics.colours import colour_of, hex_of, unused_colour
from hsijax.io import read_labels
from hsijax.io.ground.pixel_positions import is_placed_alike
from hsijax.io.rasters.gdal import georeference_of, open_dataset
from hsijax.io.writing.label_raster import write_labels
from hsijax.labelling.content import Class, Content, differ
from hsijax.labelling.scenes import Scenes
from hsijax.manifests import Json, manifest_at, stored_json
from hsijax.places import write_whole
from hsijax.scene import Labels
from hsijax.storage.fingerprints import fingerprint, sidecars
from hsijax.storage.folder import output_folder

MANIFEST, VERSION = "labelling.json", 2
_KIND = "hsijax-labelling"


class UnsavedError(InputError):
    """An edit that is sound, and could not be written. It may be tried again."""


class LabelFolder:
    def __init__(self, path: Path, scenes: Scenes) -> None:
        self.path, self.scenes = path, scenes
        several = [path / "labels" / f"{name}.tif" for name in scenes.names]
        was_of_several = len(stored_json(path / MANIFEST).get("scenes", ())) > 1
        #: A folder keeps its layout, also where only one of its cubes is left.
        self.is_of_several = len(several) > 1 or was_of_several
        self.rasters = several if self.is_of_several else [path / "labels.tif"]
        self._absent: Json = {}  # the entries of cubes that were left out this time
        self._seen: dict[Path, str | None] = {}  # each raster, as the page last read or wrote it

    @property
    def is_begun(self) -> bool:
        return (self.path / MANIFEST).exists()

    def begin(self, first: Sequence[Labels | None]) -> None:
        """With the ``first`` labels of each scene. They appear whole or not at all."""
        names = [path.relative_to(self.path).as_posix() for path in self.rasters]
        content = self._content(first, {})
        with output_folder(self.path, [*names, MANIFEST], overwrite=True) as staging:
            LabelFolder(staging, self.scenes).save(self._content([None] * len(names), {}), content)

    def read(self) -> Content:
        remedy = "Start in another folder, with the saved rasters as `labels`."
        with manifest_at(self.path / MANIFEST, _KIND, VERSION, "The labelling", remedy) as stored:
            known = stored["scenes"]
            self._require_its_cubes(known, remedy)
            self._absent = {
                name: own for name, own in known.items() if name not in self.scenes.names
            }
            classes = {
                int(own["id"]): Class(str(own["name"]), colour_of(own["colour"]))
                for own in stored["classes"]
            }
            skipped = tuple(
                (scene, int(row), int(col))
                for scene, name in enumerate(self.scenes.names)
                for row, col in known.get(name, {}).get("skipped", ())
            )
        self._seen = {path: fingerprint(path) for path in self.rasters}
        labels = [
            read_labels(path, self.scenes.open(scene), turn=0) if path.exists() else None
            for scene, path in enumerate(self.rasters)
        ]
        content = replace(self._content(labels, classes), skipped=skipped)
        if not known.keys() >= {*self.scenes.names}:  # a cube has joined
            write_whole(self.path / MANIFEST, json.dumps(self._manifest(content), indent=1))
        return content

    def touch(self) -> None:
        """Mark the labels as newer than the results."""
        for path in filter(Path.exists, self.rasters):
            path.touch()

    def save(self, old: Content, new: Content) -> None:
        legend = old.classes != new.classes
        try:
            for scene, (was, now) in enumerate(zip(old.pixels, new.pixels, strict=True)):
                due = legend if self.rasters[scene].exists() else len(now)  # renamed, or moved away
                if due or differ(was, now) or was.suggested != now.suggested:
                    self._write(scene, new.labels(scene))
            if legend or old.skipped != new.skipped or not self.is_begun:
                write_whole(self.path / MANIFEST, json.dumps(self._manifest(new), indent=1))
        except OSError as error:
            raise UnsavedError(
                f"Writing to {self.path} failed: {error.strerror or error}. Free some space, or "
                "mend the folder."
            ) from error

    def _write(self, scene: int, labels: Labels) -> None:
        path = self.rasters[scene]
        if fingerprint(path) not in (None, self._seen.get(path)):
            raise UnsavedError(
                f"Another program has changed {path}. Stop the server and start it again on the "
                "same port, to go on from that file."
            )
        path.parent.mkdir(exist_ok=True)
        for name in sidecars(path.name)[1:]:  # all but the legend, which is written anew
            path.with_name(name).unlink(missing_ok=True)
        try:
            write_labels(path, labels, self.scenes.open(scene))
        finally:
            self._seen[path] = fingerprint(path)

    def _require_its_cubes(self, known: Json, remedy: str) -> None:
        """Of several cubes, one without labels may be left out, and others may join."""
        sizes = {name: tuple(own["shape"]) for name, own in known.items()}
        given = dict(zip(self.scenes.names, self.scenes.shapes, strict=True))
        shared = {name: size for name, size in sizes.items() if name in given}
        if sizes != given and not (len(sizes) > 1 and shared and shared.items() <= given.items()):
            cubes = listing("{} ({} x {})".format(name, *size) for name, size in sizes.items())
            raise InputError(f"it is of {cubes}. Give just those cubes. Or else: {remedy}")
        for name in sorted(sizes.keys() - given.keys()):
            if _has_labels(raster := self.path / "labels" / f"{name}.tif"):
                raise InputError(
                    f"it has labels of {name}, which is not among the cubes. Give that cube too. "
                    f"To go on without it, move {raster} out of the folder."
                )
        for scene, name in enumerate(self.scenes.names):
            if name in known and not self._is_of(scene, known[name].get("signature")):
                raise InputError(
                    f"it was drawn on another cube than {self.scenes.paths[scene]}, or on another "
                    f"grid. Give that cube as it was. Or else: {remedy}"
                )

    def _is_of(self, scene: int, signature: list[float] | None) -> bool:
        """Whether the labels were drawn on this grid or, if it has no place, on this cube."""
        if self.rasters[scene].exists():
            with open_dataset(self.rasters[scene]) as raster:
                shape, place = raster.shape, georeference_of(raster)
            if not is_placed_alike(self.scenes.open(scene), shape, place):
                return False
        own = self.scenes.signatures[scene]
        return not (signature and own) or own == signature or np.dot(own, signature) > 0.99

    def _manifest(self, content: Content) -> dict[str, object]:
        scenes = {
            name: {
                "shape": self.scenes.shapes[k],
                "signature": self.scenes.signatures[k],
                "skipped": [own[1:] for own in content.skipped if own[0] == k],
            }
            for k, name in enumerate(self.scenes.names)
        }
        scenes |= self._absent
        classes = [
            {"id": k, "name": name, "colour": hex_of(colour)}
            for k, (name, colour) in content.classes.items()
        ]
        return {"format": _KIND, "format_version": VERSION, "classes": classes, "scenes": scenes}

    def _content(self, labels: Sequence[Labels | None], classes: dict[int, Class]) -> Content:
        """``classes`` gains those that only the labels know."""
        pixels = []
        for shape, given in zip(self.scenes.shapes, labels, strict=True):
            own = given or Labels(shape, *np.zeros((3, 0), np.int32))
            pixels.append(replace(own, notes=()))
            for k in (k for k in own.counts if k not in classes):
                used, colour = [known.colour for known in classes.values()], own.colours.get(k)
                colour = colour if colour and colour not in used else unused_colour(used)
                classes[k] = Class(own.name_of(k), colour)
        return Content(tuple(pixels), dict(sorted(classes.items())))


def _has_labels(path: Path) -> bool:
    if not path.exists():
        return False
    with open_dataset(path) as raster:
        return any(raster.read_masks(1, window=own).any() for _, own in raster.block_windows(1))
