"""The forms in which a sweep is given its data, and the name that each data set goes by."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hsijax.errors import InputError
from hsijax.inputs import load_dataset, read_chips, read_scene
from hsijax.pipeline.chips import Chips
from hsijax.pipeline.cubes import GivenLabels, are_several, own_labels
from hsijax.scene import Labels, Scene, as_scene

#: A name from the catalogue, a folder of chips, ``Chips``, a cube, or a cube paired with its truth.
Data = Any


class Labelled(NamedTuple):
    scene: Scene
    truth: Labels
    train: Labels | None = None  # the scene's own split


def data_sets(
    data: Data, labels: GivenLabels, *, transductive: bool
) -> dict[str, Labelled | Chips]:
    """From one, a list, or a dict by name. ``labels`` may be a list, with an entry for each."""
    several = isinstance(data, Mapping) or (_is_list(data) and not _is_pair(data))
    items = list(data.values() if isinstance(data, Mapping) else data) if several else [data]
    if (
        several
        and labels is not None
        and not (isinstance(labels, list | tuple) and len(labels) == len(items))
    ):
        raise InputError(
            f"There are {len(items)} data sets. Give `labels` as a list with an entry for each, "
            "and None for one that brings its own."
        )
    if not items:
        raise InputError("A sweep needs a data set, but the list of them is empty.")
    truths = labels if several and labels is not None else [labels] * len(items)
    found = [_opened(*pair, transductive) for pair in zip(items, truths, strict=True)]
    if transductive and not any(isinstance(own, Chips) for _, own in found):
        raise InputError(
            "`transductive` is for chips. A scene's statistics always cover all of it."
        )
    names = [*map(str, data)] if isinstance(data, Mapping) else _distinct([n for n, _ in found])
    return {name: own for name, (_, own) in zip(names, found, strict=True)}


def _is_list(data: Data) -> bool:
    """And not the rows of one cube."""
    if not isinstance(data, list | tuple):
        return False
    return not data or are_several(data) or any(isinstance(x, Chips) or _is_pair(x) for x in data)


def _is_pair(data: Data) -> bool:
    """A tuple whose second entry is no data set of its own."""
    if not (isinstance(data, tuple) and len(data) in (2, 3)):
        return False
    if isinstance(data[1], str | Path):
        return Path(data[1]).is_file()
    return isinstance(data[1], Labels) or hasattr(data[1], "shape")


def _opened(data: Data, labels: GivenLabels, transductive: bool) -> tuple[str, Labelled | Chips]:
    own_split = None
    if _is_pair(data):
        data, labels, own_split = (*data, None)[:3]
    if isinstance(data, Chips):
        if labels is not None or (transductive and not data.transductive):
            raise InputError(
                f"{data.name} bring their own labels and `transductive`. Give those to read_chips."
            )
        return data.name, data
    if isinstance(data, str | Path) and labels is None and Path(data, ".").is_dir():
        with_images = any(Path(data).glob("*/[Ii]mages"))
        if with_images or isinstance(data, Path):
            return str(data), read_chips(data, transductive=transductive)
    if (
        isinstance(data, str)
        and not Path(data).is_file()
        and (labels is None or not Path(data).exists())
    ):
        name, (scene, truth, train) = data, load_dataset(data)
        if labels is None:
            return name, Labelled(scene, truth, train)
    else:
        scene = read_scene(data) if isinstance(data, str | Path) else as_scene(data)
        name = scene.name
    if (found := own_labels(labels, scene)) is None:
        raise InputError(f"A sweep on {scene.name} needs its ground truth. Give `labels`.")
    return name, Labelled(scene, found, own_split)


def _distinct(names: Sequence[str]) -> list[str]:
    """Without their folders, unless only those tell them apart. Failing that, with a number."""
    short = [Path(name).name or name for name in names]
    kept = [own if short.count(own) == 1 else name for own, name in zip(short, names, strict=True)]
    uses = Counter(kept)
    return [name if uses[name] == 1 else f"{name} {k}" for k, name in enumerate(kept, start=1)]
