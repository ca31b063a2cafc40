"""The library's messages name Python settings in backticks. A command shows its flags instead."""

import re
import shlex

_NAMED_ALIKE = (
    "align", "axes", "batch", "block_size", "buffer", "checkpoint_every", "checkpoint_minutes",
    "class_field", "classes", "compile_for", "coordinates", "coordinator", "corpus_only", "dark",
    "encoding", "envi", "estimate", "exclude", "fraction", "grid", "keep_flagged", "labels",
    "layer", "memory", "min_cover", "min_mapped", "more_labels", "nodata", "output", "overwrite",
    "per_class", "points", "polygons", "port", "processes", "recipe", "seed", "split", "steps",
    "suggest", "test_labels", "test_mask", "threshold", "train_mask", "trials", "truth", "unknown",
    "unlabelled", "validation_labels", "validation_per_class", "variable", "wavelengths", "white",
    "labels_crs", "labels_height", "labels_turn", "labels_variable",
)  # fmt: skip

#: Each setting as a message names it, and its flag. Any other text in backticks stays as it is.
FLAGS = {name: f"--{name.replace('_', '-')}" for name in _NAMED_ALIKE} | {
    "crs": "--labels-crs",
    "height": "--labels-height",
    "turn": "--labels-turn",
    "read_labels(variable)": "--labels-variable",
    "multi_label": "a multi-label recipe: --recipe ssae-ecc",
    "settings": "--set",
    "recipes": "--recipe",
    "source": "--from",
    "process": "--process-id",
    "hsijax.training.join_hosts()": "--distributed",
}

_SETTING = re.compile(r"`(?P<name>[\w.(]+)(?:=(?P<value>[^`]+?))?(?P<end>\)?)`")


def with_flags(message: str) -> str:
    """Turns `memory` into --memory, `nodata=0` into --nodata 0, and so on.

    `overwrite=True` is --overwrite, `estimate=False` is --no-estimate, `unlabelled=["sea"]` is
    --unlabelled sea, and `settings={"patch": N}` is --set patch=N.
    """
    return _SETTING.sub(_as_flag, message)


def _as_flag(setting: re.Match[str]) -> str:
    flag, value = FLAGS.get(setting["name"] + setting["end"]), setting["value"]
    if flag is None:
        return setting[0]
    if value in (None, "True", "..."):
        return flag
    if value == "False":
        return flag.replace("--", "--no-")
    if value.startswith("{"):
        value = re.sub(r"""["'{}]""", "", value).replace(": ", "=")
    word = value.strip("[]").strip("\"'").replace("np.nan", "nan")
    return f"{flag} {shlex.quote(word)}"
