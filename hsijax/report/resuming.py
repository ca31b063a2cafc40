"""Each cube's folder among the results of several, and whether it is finished already."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

import jax
import numpy as np

from hsijax.errors import InputError, listing, warn
from hsijax.io.files.siblings import visible
from hsijax.pipeline import Model
from hsijax.report.scenes import RECORD, SCENE_NAMES, SUMMARY_NAMES, Row, stored_json
from hsijax.storage.folder import complete_moves

_INNER_SUFFIX = re.compile(r"(?i)\.(tar|img|raw|dat|bil|bip|bsq|tiff?|nc)$")


def cube_name(path: Path) -> str:
    """Without the suffixes of its format."""
    name = path.absolute().resolve().name if path.name in ("", "..") else path.name
    return (name if path.is_dir() else _INNER_SUFFIX.sub("", Path(name).stem)).strip(". ") or "cube"


def folder_names(cubes: Sequence[Path]) -> list[str]:
    """Cubes of one name are told apart by their parent folders, or else by a number."""
    names = [*map(cube_name, cubes)]
    uses = Counter(name.casefold() for name in [*names, *SUMMARY_NAMES])
    for k, (cube, name) in enumerate(zip(cubes, names, strict=True)):
        if uses[name.casefold()] > 1:
            name = f"{cube_name(cube.absolute().parent)}-{name}"
            numbered = (f"{name}-{n}" if n > 1 else name for n in count(1))
            names[k] = next(own for own in numbered if not uses[own.casefold()])
            uses[names[k].casefold()] += 1
    return names


def digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, default=str).encode()).hexdigest()[:16]


def model_key(model: Model) -> str:
    """The same for a model, its saved copy, and a repeat of its fit."""
    views = [model.fitted_views.states[view] for _, view in model.views]
    labels = model.labels
    arrays = model.classifier_state, views, model.bands.high, labels.flat, labels.ids
    parts = [hashlib.sha256(np.asarray(a, np.float32).tobytes()) for a in jax.tree.leaves(arrays)]
    names = [labels.name_of(k) for k in model.classes.tolist()]
    return digest(model.stages(), model.temperature, names, [part.hexdigest() for part in parts])


def finished(output: Path, stamps: dict[str, str], key: str, *, overwrite: bool) -> dict[str, Row]:
    """The rows of the folders that hold this very work, by name. ``stamps`` identify that work.

    Other results are refused, unless ``overwrite``. That also repeats a run that was complete.
    """
    earlier, rows, foreign = stored_json(output / "report.json"), {}, []
    for name, stamp in stamps.items():
        complete_moves(output / name, SCENE_NAMES)
        row = stored_json(output / name / RECORD)
        if row.get("stamp") == stamp and (output / name / "map.tif").exists():
            rows[name] = row
        elif row.get("stamp") != stamp and any((output / name / n).exists() for n in SCENE_NAMES):
            foreign.append(name)
    if foreign and not overwrite:
        raise InputError(
            f"{output} already holds results of another model, other options, or a cube that has "
            f"changed since: {listing(foreign)}. Choose another folder, delete those, or add "
            "--overwrite to replace them."
        )
    listed = {row.get("stamp") for row in earlier.get("scenes", ())}
    others = (folder for folder in visible(output) if folder.name not in stamps)
    if stale := [f.name for f in others if stored_json(f / RECORD).get("model", key) != key]:
        warn(f"{output} also holds maps of another model, which stay: {listing(stale)}.")
    return {} if overwrite and listed >= {*stamps.values()} else rows
