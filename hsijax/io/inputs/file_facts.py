"""What ``hsijax info`` shows of a file, be it a cube, a mask or a layer of shapes."""

from collections.abc import Sequence
from pathlib import Path

from hsijax.errors import InputError, collected_warnings
from hsijax.io.describe import describe_labels, describe_places, describe_scene
from hsijax.io.files.archives import unpacked
from hsijax.io.inputs.reader import Reader
from hsijax.io.labels.label_reader import is_raster
from hsijax.io.labels.options import LabelOptions
from hsijax.manifests import Json
from hsijax.places import refuse_address
from hsijax.scene.identity import united


def describe_file(file: Path, labels: Sequence[Path], reader: Reader) -> Json:
    """With any ``labels`` as they fall on that cube."""
    refuse_address(file)
    with collected_warnings() as heard, unpacked(file):  # an archive is unpacked only once
        if labels or is_raster(file):
            return _of_raster(file, labels, reader) | {"warnings": heard}
        unlabelled = tuple(reader.unlabelled or (0,))
        options = LabelOptions(reader.class_field, reader.layer, unlabelled, reader.encoding)
        facts = describe_places(file, options._replace(coordinates=reader.coordinates))
        return facts | {"warnings": heard}


def _of_raster(file: Path, labels: Sequence[Path], reader: Reader) -> Json:
    scene = reader.scene(file, labels[0] if labels else None)
    facts = describe_scene(scene)
    if labels:
        reader.check_use(labels)
        facts |= describe_labels(united([reader.read(path, scene) for path in labels]))
    elif scene.bands == 1 or (scene.bands <= 4 and not scene.format.endswith(("files", "pages"))):
        try:
            facts |= describe_labels(reader.read(file, None, variable=reader.variable))
        except InputError as error:  # it is only an image, or a mask with a doubtful background
            facts["notes"] += [str(error)] * ("unlabelled" in str(error))
    return facts
