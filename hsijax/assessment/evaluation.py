"""Score any class map on labels or on a check sample, and write a page of that."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hsijax.assessment.accuracy import score_sample
from hsijax.assessment.sample_file import Answers, read_sample
from hsijax.errors import InputError, collected_warnings, warn
from hsijax.graphics.pages import render
from hsijax.io.inputs.reader import Reader, listed, paths_in, warn_of_idle
from hsijax.io.labels.label_reader import read_map
from hsijax.io.writing.trained import TRAINED, has_lost_its_list, trained_pixels
from hsijax.manifests import Json
from hsijax.metrics.evaluation import score_map
from hsijax.progress import say
from hsijax.storage.folder import output_folder
from hsijax.storage.versions import versions

FORMAT_VERSION = 2
PAGE, RECORD = "evaluation.html", "evaluation.json"


def evaluate(
    class_map: str | Path,
    truth: str | Path | Sequence[str | Path],
    *,
    exclude: Sequence[str | Path] = (),
    threshold: float | None = None,
    pixel_size: str | None = None,
    reader: Reader | None = None,
    output: str | Path | None = None,
    overwrite: bool = False,
    command: str = "hsijax.assessment.evaluate",
) -> Json:
    """Score a map's file as ``hsijax evaluate`` does, without the pixels that it was trained on.

    Args:
        truth: Files of labels, or one filled-in check sample.
        exclude: Files of other labels whose pixels are not scored.
        threshold: With a band for each class, the value from which it is present.
        pixel_size: For a check sample's areas on a map that has no place, such as ``"0.3mm"``.
        reader: The options for reading the map and the labels.
        output: A folder for ``evaluation.html`` and ``evaluation.json``, which show ``command``.
    """
    files = paths_in(listed(truth))
    with collected_warnings() as heard:
        scores = _scores(
            Path(class_map), files, paths_in(exclude), threshold, pixel_size, reader or Reader()
        )
    if output is not None:
        facts: Json = {"map": str(class_map), "truth": ", ".join(map(str, files))}
        facts |= {"command": command, "warnings": heard, "versions": versions()}
        page = render("hsijax.assessment", PAGE, scores=scores, **facts)
        record = {"format_version": FORMAT_VERSION, **facts, **scores}
        with output_folder(Path(output), (PAGE, RECORD), overwrite=overwrite) as folder:
            (folder / PAGE).write_text(page, encoding="utf-8", errors="replace")
            (folder / RECORD).write_text(json.dumps(record, indent=1), encoding="utf-8")
    return scores


def _scores(
    class_map: Path,
    truth: list[Path],
    exclude: list[Path],
    threshold: float | None,
    pixel_size: str | None,
    reader: Reader,
) -> Json:
    grid = read_map(
        class_map,
        variable=reader.get("variable"),
        nodata=reader.get("nodata"),
        classes=reader.classes,
    )
    if grid.bands > 1:
        reader = Reader(**reader.of_cubes | reader.of_labels | {"multi_label": True})
    reader.check_use(truth, exclude)
    reader.check_no_cube("evaluate reads no cube", "variable", "nodata")
    if threshold is not None and grid.bands == 1:
        warn_of_idle(["threshold"], "the map has one band")
    samples = [read_sample(path, grid, reader.layer_options()) for path in truth]
    if any(samples) and truth[1:]:
        raise InputError("A check sample is scored alone. Give it as the only `truth`.")
    trained = trained_pixels(class_map)
    if not (len(trained) or exclude) and has_lost_its_list(class_map):
        warn(
            f"{class_map} lacks its {TRAINED} beside it, so its training pixels are not left out. "
            "If the truth holds any, give the training labels as `exclude`."
        )
    labels = samples[0] or reader.labels(truth, grid)
    used = np.concatenate([trained, *(reader.read(path, grid).flat for path in exclude)])
    if isinstance(labels, Answers):
        answers = labels.named(reader.classes)
        return score_sample(
            grid, answers, trained=used, unlabelled=reader.get("unlabelled"), pixel_size=pixel_size
        )
    warn_of_idle(["pixel_size"] * bool(pixel_size), "only a check sample gives areas")
    rest = labels.take(~np.isin(labels.flat, used))
    if len(labels) and not len(rest):
        raise InputError(
            f"Every pixel of {labels.name} trained {class_map} or is excluded, so none is left to "
            "score. Give labels that were not used for the map."
        )
    if seen := int(np.isin(labels.flat, trained).sum()):
        say(f"{seen:,} pixels of {labels.name} trained the map, and are not scored.")
    return score_map(grid, rest, threshold)
