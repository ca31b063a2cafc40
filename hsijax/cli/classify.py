from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import hsijax
from hsijax.cli.common import options
from hsijax.cli.common.inputs import Inputs
from hsijax.cli.common.maps import Delivery, Method
from hsijax.errors import InputError

if TYPE_CHECKING:
    from hsijax.io.inputs.cube_files import CubeFile


def classify(
    *,
    cubes: options.Cubes,
    output: options.Output,
    labels: Annotated[
        list[Path] | None,
        Option(
            help="The training labels: a raster, points or polygons, a CSV, or a spectral library. "
            "Several files for one cube are joined. For several cubes: one file for all, a folder "
            "of files named after them, or repeated for each. A folder of chips brings its "
            "own."
        ),
    ] = None,
    validation_labels: Annotated[
        list[Path] | None,
        Option(help="Labels that only stop training and choose settings. Repeatable."),
    ] = None,
    more_labels: Annotated[
        list[Path] | None,
        Option(help="Filled-in suggestions, which join the training labels. Repeatable."),
    ] = None,
    test_labels: options.TestLabels = None,
    transductive: options.Transductive = False,
    method: Method,
    delivery: Delivery,
    inputs: Inputs,
) -> None:
    """Fit a recipe to one or more cubes and their labels, and map each.

    Writes map.tif, probabilities.tif, confidence.tif, novelty.tif, map.png, areas.csv,
    suggestions.csv, report.html, report.json and the model. Several cubes get a folder each, and
    share the model, the report and areas.csv. Of a folder of chips with train, val and test, the
    test chips are mapped and scored. Example:

    hsijax classify cube.hdr --labels fields.gpkg --class-field crop -o results
    """
    from hsijax.io.inputs.chip_folders import holds_chips
    from hsijax.io.inputs.cube_files import CubeFile, distinct
    from hsijax.io.inputs.label_files import PairedLabels
    from hsijax.io.labels.answers import with_answers
    from hsijax.report.scores import require_pixels

    if of_library := inputs.reader().is_library(labels or ()):
        method = method.for_library()
    fit, reader = method.fitter(delivery), inputs.reader(method.loaded)
    if folder := next(filter(holds_chips, cubes), None):
        if cubes[1:] or labels or validation_labels or more_labels or test_labels:
            raise InputError(
                f"{folder} is a folder of chips, which brings its own labels. Give it alone, "
                "without other cubes or labels."
            )
        chips = hsijax.read_chips(folder, reader=reader, transductive=transductive)
        reader.classes.check()
        return delivery.write(partial(fit, chips), chips, output, reader, None)
    if not labels:
        raise InputError(
            "Give the training labels with --labels. Only a folder of chips, with train/images "
            "and train/masks, needs none."
        )
    if transductive:
        raise InputError("--transductive is for a folder of chips. Leave it out.")
    cubes = distinct(cubes, reader)
    if of_library:
        if validation_labels or more_labels:
            raise InputError("A spectral library trains alone. Only --test-labels can go with it.")
        files = [CubeFile(cube, reader) for cube in cubes]
        library = _library(labels, test_labels or [], files, reader)
        mapped = files if files[1:] else files[0]
        return delivery.write(partial(fit, files, library), mapped, output, reader, test_labels)
    reader.check_use(labels, validation_labels, test_labels)
    if len(cubes) == 1:
        # One fit has no use for the pieces of a large scene.
        scene = hsijax.cached(reader.noted(reader.scene(cubes[0], labels[0])), memory=1)
        train = reader.labels(labels, scene)
        for path in more_labels or ():
            train = with_answers(train, path, scene, inputs.encoding)
        others = validation_labels, test_labels
        held, test = (reader.labels(own, scene, train) if own else None for own in others)
        reader.classes.check(train.names.values())
        if test is not None:  # before the fit is paid for
            require_pixels(test.without(train).without(held or train))
        fitted = partial(fit, scene, train, validation_labels=held)
        return delivery.write(fitted, scene, output, reader, test, [train, held])

    if more_labels:
        raise InputError(
            "--more-labels is for one cube. For several, copy the points into their labels."
        )
    paired = PairedLabels("labels", labels, cubes, reader)
    validation = PairedLabels("validation_labels", validation_labels, cubes, reader)
    files = paired.cube_files()
    for own in paired, validation, PairedLabels("test_labels", test_labels, cubes, reader):
        own.meet_classes(files)
    reader.classes.check()

    def fit_all() -> hsijax.Model:
        model = fit(files, paired.readers, validation_labels=validation.readers)
        reader.announce(model.labels)
        return model

    return delivery.write(fit_all, files, output, reader, test_labels, [labels, validation_labels])


def _library(
    labels: list[Path], tests: list[Path], cubes: "list[CubeFile]", reader: "hsijax.Reader"
) -> "hsijax.Library":
    """The table of classes may also have rows for the test labels."""
    from hsijax.io.inputs.label_files import PairedLabels

    library, paths = reader.library(labels, tests), [cube.path for cube in cubes]
    for own in [tests] if cubes[1:] else tests:
        PairedLabels("test_labels", own, paths, reader).meet_classes(cubes)
    reader.classes.check(library.labels.names.values())
    reader.announce(library.labels, "spectra")
    return library
