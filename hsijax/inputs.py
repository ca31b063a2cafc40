"""The core's one way to files: paths, layers and catalogue names become scenes and labels.

The readers need GIS libraries, so each is imported only when something must be read.
"""

import glob
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hsijax.errors import InputError, needing_packages
from hsijax.scene import Labels, MultiLabels, Scene, as_labels
from hsijax.scene.cubes import Shapes, has_features, is_path, is_xarray
from hsijax.scene.mask_checks import without_background

if TYPE_CHECKING:
    from hsijax.datasets import Dataset
    from hsijax.pipeline.chips import Chips


def read_scene(path: str | Path) -> Scene:
    with needing_packages(f"Reading {path}", instead="give the cube as an array"):
        from hsijax.io.cubes import cube_reader

    return cube_reader.read_scene(path)


def read_labels(
    source: str | Path | ArrayLike | Shapes, scene: Scene | None, **options: Any
) -> Labels:
    work = f"Reading {source}" if is_path(source) else "Placing these labels"
    with needing_packages(work, instead="give the labels as an array"):
        from hsijax.io.labels import label_reader

    return label_reader.read_labels(source, scene, **options)


def labels_on(labels: Labels | ArrayLike | Shapes, scene: Scene, **options: Any) -> Labels:
    """As ``as_labels``, but objects that know their place are put there.

    An array's background is found as a mask's is.
    """
    if has_features(labels) or (is_xarray(labels) and scene.georeference.kind):
        return read_labels(labels, scene, **options)
    found = as_labels(labels, scene)
    if found is labels or isinstance(found, MultiLabels):
        return found
    return without_background(found, zeros=int(np.count_nonzero(np.asarray(labels) == 0)))


def stamp_of(path: Path) -> list[tuple[str, int, int]]:
    """Changes with a file or folder, and with all that is read with it, such as a VRT's sources."""
    named = path.parent.glob(glob.escape(path.stem) + ".*")
    own = path.rglob("*") if path.is_dir() else {path, path.with_suffix(""), *named}
    files = sorted(file for file in own if file.is_file())
    with suppress(ModuleNotFoundError, InputError, OSError):  # reading it will name the fault
        from hsijax.io.folders.companions import files_of

        files += files_of(path)
    return list(dict.fromkeys((f.name, f.stat().st_size, f.stat().st_mtime_ns) for f in files))


def read_chips(folder: str | Path, *, transductive: bool) -> "Chips":
    with needing_packages(f"Reading {folder}", instead="give arrays to hsijax.Chips.of"):
        from hsijax.io.inputs import chip_folders

    return chip_folders.read_chips(folder, transductive=transductive)


def load_dataset(name: str) -> "Dataset":
    from hsijax import datasets

    with needing_packages(f"Loading {name}", instead="give a cube and its labels as arrays"):
        return datasets.load(name)
