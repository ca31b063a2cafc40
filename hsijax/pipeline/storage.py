"""The saved model: ``manifest.json`` and an Orbax checkpoint in ``arrays/``. No pickle."""

import json
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hsijax import __version__
from hsijax.bands.survey import Bands
from hsijax.errors import InputError
from hsijax.manifests import manifest_at
from hsijax.pipeline.model import Model
from hsijax.pipeline.novelty import ReferencePixels
from hsijax.pipeline.radiometry import Radiometry
from hsijax.pipeline.views import FittedViews, starts
from hsijax.places import refuse_address
from hsijax.recipes.recipe import Recipe, build_views
from hsijax.scene import Labels, MultiLabels, Window
from hsijax.stage import Classifier, Smoother, build
from hsijax.storage.checkpoints import read_tree, write_tree
from hsijax.storage.folder import output_folder

FORMAT = "hsijax-model"
FORMAT_VERSION = 8  # earlier ones lack only what has a default, or what no map needs
_MANIFEST, _ARRAYS = "manifest.json", "arrays"
_RETIRED = "noisy", "balanced", "wary", "even"  # of kernel_ridge. They only steered its fit.


def save(model: Model, path: str | Path, *, overwrite: bool = False) -> None:
    """Write a model to a folder, whole or not at all."""
    with output_folder(Path(path), (_ARRAYS, _MANIFEST), overwrite=overwrite) as folder:
        labels, views = model.labels, model.fitted_views
        tree = {
            "bands": {field.name: getattr(model.bands, field.name) for field in fields(Bands)},
            "views": {name: [views.states[s] for s in starts(view)] for name, view in model.views},
            "classifier": model.classifier_state,
            "smoother": model.smoother_state,
            "labels": [labels.rows, labels.cols, labels.ids],
            "witness_spectra": model.witness_spectra,
        }
        if isinstance(labels, MultiLabels):
            tree["present"] = labels.present
        if model.radiometry is not None:
            tree["radiometry"] = model.radiometry._asdict()
        if model.exemplars is not None:
            tree["exemplars"] = model.exemplars._asdict()
        manifest = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "hsijax": __version__,
            "recipe": {"name": model.recipe.name, "tree": model.recipe.tree},
            "seed": model.seed,
            "stages": model.stages(),
            "channels": views.widths[()],
            "widths": {name: [views.widths[s] for s in starts(view)] for name, view in model.views},
            "temperature": model.temperature,
            "shape": labels.shape,
            "extents": model.extents,
            "classes": [
                {"id": k, "name": labels.names.get(k), "colour": labels.colours.get(k)}
                for k in model.classes.tolist()
            ],
            "record": model.record,
            "arrays": write_tree(folder / _ARRAYS, tree),
        }
        (folder / _MANIFEST).write_text(json.dumps(manifest, indent=1), encoding="utf-8")


def load(path: str | Path) -> Model:
    """Read a model from its folder, or from the results folder that holds it."""
    refuse_address(path)
    folder = Path(path)
    if (folder / "model" / _MANIFEST).is_file():
        folder /= "model"
    if not (folder / _MANIFEST).is_file():
        cause = f"holds no {_MANIFEST}" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {cause}. Give the `model` folder that `hsijax classify` wrote.")
    remedy = "Copy the whole folder again, or fit anew."
    with manifest_at(folder / _MANIFEST, FORMAT, FORMAT_VERSION, "The model", remedy) as manifest:
        return _model(manifest, read_tree(folder / _ARRAYS, manifest["arrays"]))


def _without_retired(node: Any) -> Any:
    if isinstance(node, dict):
        retired = _RETIRED if node.get("kind") == "kernel_ridge" else ()
        return {key: _without_retired(value) for key, value in node.items() if key not in retired}
    return [*map(_without_retired, node)] if isinstance(node, list) else node


def _model(manifest: dict[str, Any], tree: dict[str, Any]) -> Model:
    stages, bands = _without_retired(manifest["stages"]), Bands(**tree["bands"])
    if stages != manifest["stages"]:
        manifest["record"]["stored_stages"] = manifest["stages"]
    views = build_views(stages["views"])
    fitted = FittedViews({(): manifest.get("channels", len(bands.kept))})
    for name, view in views:
        fitted.states.update(zip(starts(view), tree["views"][name], strict=True))
        fitted.widths.update(zip(starts(view), manifest["widths"][name], strict=True))
    rows, cols, ids = tree["labels"]
    names = {c["id"]: c["name"] for c in manifest["classes"] if c["name"] is not None}
    labels: Callable[..., Labels] = Labels
    if "present" in tree:
        listed = np.array([c["id"] for c in manifest["classes"]], np.int32)
        labels = partial(MultiLabels, class_ids=listed, present=tree["present"])
    return Model(
        recipe=Recipe(**_without_retired(manifest["recipe"])),
        seed=manifest["seed"],
        bands=bands,
        views=views,
        fitted_views=fitted,
        classifier=build(Classifier, stages["classifier"]),
        classifier_state=tree["classifier"],
        smoother=build(Smoother, stages["smoother"]),
        smoother_state=tree["smoother"],
        temperature=float(manifest["temperature"]),
        labels=labels(
            tuple(manifest["shape"]),
            rows,
            cols,
            ids,
            name="the training labels",
            names=names,
            # A model that does not say is not trusted with any id that has a name.
            made_up=frozenset(manifest["record"].get("made_up_ids", names)),
            colours={c["id"]: tuple(c["colour"]) for c in manifest["classes"] if c["colour"]},
        ),
        witness_spectra=tree["witness_spectra"],
        record=manifest["record"],
        extents=tuple(Window(*extent) for extent in manifest.get("extents", ())),
        radiometry=Radiometry(**tree["radiometry"]) if "radiometry" in tree else None,
        exemplars=ReferencePixels(**tree["exemplars"]) if "exemplars" in tree else None,
    )
