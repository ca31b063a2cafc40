"""Filled-in suggestions, joined to the labels that led to them."""

from pathlib import Path

import numpy as np

from hsijax.errors import InputError
from hsijax.io.files.archives import unpacked
from hsijax.io.labels.features import from_layer
from hsijax.io.labels.formats.layer_reader import files_of_places, read_layer
from hsijax.io.labels.options import LabelOptions
from hsijax.places import refuse_address
from hsijax.scene import Labels, MultiLabels, Scene
from hsijax.scene.classes import class_number, name_key


def with_answers(labels: Labels, path: Path, scene: Scene, encoding: str | None = None) -> Labels:
    """An answer is the name of a class, its id, or a new name. It overrules an earlier label.

    Ids that hsijax made up are answers only in its own file of suggestions.
    """
    known = {k: labels.name_of(k) for k in labels.classes.tolist()} | dict(labels.names)
    zero, several = (-1,) if 0 in known else None, isinstance(labels, MultiLabels)
    options = LabelOptions("class", None, zero, encoding, known, several, answered=True)
    refuse_address(path)
    with unpacked(path) as (content, archive):
        if not (files := files_of_places(content, expected=archive is not None)):
            raise InputError(f"{path} holds no points. Give a filled-in suggestions.csv or .gpkg.")
        try:
            layer = read_layer(content, files, options, scene.name)
            more = from_layer(str(path), layer, scene, options)
        except InputError as error:
            if " Name one with " not in str(error):  # those settings are of the labels alone
                raise
            cause = str(error).partition(" Name one with ")[0]
            raise InputError(f"{cause} Save the answers alone, in a field 'class'.") from error
    new = {k: name for k, name in more.names.items() if k not in known}
    spelled = {*map(name_key, known.values())}
    cells = {*map(name_key, layer.classes(options).cells)} - spelled
    numbers = {k for k in more.classes.tolist() if k in map(class_number, cells)}
    allowed = {*known} if "reason" in layer.fields else {*known} - labels.made_up
    if labels.made_up and (odd := numbers - allowed):
        raise InputError(
            f"{path} gives classes by number, such as {min(odd)}, but {labels.name} gives them "
            "by name. Use the names, or give `classes`."
        )
    details = labels.details | {"name": f"{labels.name} with {path.name}", "suggested": True}
    details |= {"names": {**labels.names, **new}, "made_up": labels.made_up | {*new}}
    claims = np.concatenate([more.claims, labels.without(more).claims], axis=1)
    return labels.from_claims(scene.shape, claims, [*labels.classes, *more.classes], **details)
