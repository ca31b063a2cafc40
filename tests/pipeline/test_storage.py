import json
import shutil

import pytest
from numpy.testing import assert_array_equal

import hsijax
from tests.support import QUICK


@pytest.fixture(scope="module")
def saved(fields, tmp_path_factory):
    model, path = (
        hsijax.fit(fields.cube, fields.train, QUICK),
        tmp_path_factory.mktemp("m") / "model",
    )
    hsijax.save(model, path)
    return model, path


def test_a_loaded_model_gives_the_same_probabilities(fields, saved):
    first, second = (hsijax.predict(m, fields.cube) for m in (saved[0], hsijax.load(saved[1])))
    assert_array_equal(first.probabilities, second.probabilities)
    assert second.fitted


def test_saving_does_not_replace_a_model_unless_asked(saved):
    with pytest.raises(hsijax.InputError, match="already holds"):
        hsijax.save(*saved)


def edit_manifest(folder, change):
    manifest = json.loads((folder / "manifest.json").read_text())
    change(manifest)
    (folder / "manifest.json").write_text(json.dumps(manifest))


def flip_bytes(folder):
    for file in (folder / "arrays").rglob("d/*"):
        file.write_bytes(bytes(byte ^ (k % 97 == 50) for k, byte in enumerate(file.read_bytes())))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: shutil.rmtree(folder / "arrays"), "damaged"),
        (flip_bytes, "damaged"),
        (lambda folder: (folder / "manifest.json").write_text("{"), "damaged"),
        (lambda folder: (folder / "manifest.json").unlink(), "no manifest"),
        (lambda folder: edit_manifest(folder, lambda m: m.pop("stages")), "lacks 'stages'"),
        (lambda folder: edit_manifest(folder, lambda m: m.update(format_version=99)), "Upgrade"),
    ],
)
def test_a_damaged_model_is_refused(saved, tmp_path, damage, message):
    damage(shutil.copytree(saved[1], tmp_path / "model"))
    with pytest.raises(hsijax.InputError, match=message):
        hsijax.load(tmp_path / "model")
