"""A resumed sweep notices changed weights, however a user's stage holds them."""

from typing import ClassVar

import numpy as np
import pytest

import hsijax
from hsijax.features import FileBacked
from hsijax.recipes.weights import weights_checksums
from hsijax.stage import Feature, register

GAINS = {"all": np.ones(12)}


@register("gains_of_a_file")
class GainsOfAFile(FileBacked):
    path: str = ""

    def bound(self, source):
        return self.holding(np.load(self.path))

    def fit(self, key, image, tile):
        return {"gains": self.loaded}

    def apply(self, state, image, tile):
        return image * state["gains"]


@register("gains_of_the_module")
class GainsOfTheModule(Feature):
    offsets: ClassVar = np.zeros(12)

    def apply(self, state, image, tile):
        return image * GAINS["all"] + self.offsets


def test_a_sweep_takes_more_trials_only_with_the_same_file(fields, tmp_path):
    np.save(path := tmp_path / "gains.npy", np.ones(12, "f4"))
    view = [{"kind": "gains_of_a_file", "path": str(path)}]
    given = fields.cube, fields.truth, {"views": {"a": view}, "classifier": "kernel_ridge"}
    for trials in (1, 2):
        hsijax.sweep(*given, per_class=5, trials=trials, output=tmp_path / "out")
    np.save(path, np.arange(12, dtype="f4"))
    with pytest.raises(hsijax.InputError, match=r"weights_checksums.*gains\.npy"):
        hsijax.sweep(*given, per_class=5, trials=3, output=tmp_path / "out")


def test_arrays_in_the_code_and_files_in_a_nested_stages_folder_count(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("checkpoint/step-1", "spectra"):  # the second only has a view's name
        (tmp_path / name).mkdir(parents=True)
        (tmp_path / name / "arrays").write_text("old")
    encoder = {"kind": "gains_of_a_file", "path": "checkpoint"}
    classifier = {"kind": "fine_tuned", "encoder": encoder, "views": ["spectra"]}
    recipe = hsijax.load_recipe(
        {"views": {"spectra": ["gains_of_the_module"]}, "classifier": classifier}
    )
    before = weights_checksums(recipe)
    (tmp_path / "checkpoint/step-1/arrays").write_text("new")
    monkeypatch.setitem(GAINS, "all", np.zeros(12))
    monkeypatch.setattr(GainsOfTheModule, "offsets", np.ones(12))
    after = weights_checksums(recipe)
    assert set(after) == {"checkpoint", "gains_of_the_module.GAINS", "gains_of_the_module.offsets"}
    assert all(after[name] != before[name] for name in after)


@pytest.mark.slow
def test_a_cached_scene_and_a_compiled_program_do_not_keep_older_weights(fields, monkeypatch):
    scene = hsijax.cached(fields.cube)
    recipe = {"views": {"a": ["gains_of_the_module"]}, "classifier": "kernel_ridge"}

    def accuracy():
        model = hsijax.fit(scene, fields.train, recipe, estimate=False)
        return np.mean(hsijax.predict(model, scene).classes == fields.truth)

    assert accuracy() > 0.85
    monkeypatch.setitem(GAINS, "all", np.eye(12)[0])  # a single band is left
    assert accuracy() < 0.7
