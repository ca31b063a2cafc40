import pytest

from hsijax import InputError, load_recipe
from hsijax.pipeline import recipe_names


@pytest.mark.parametrize("name", recipe_names())
def test_a_built_in_recipe_in_full_reads_back_as_itself(name):
    recipe = load_recipe(name)
    assert recipe.description
    assert load_recipe(recipe.tree).tree == recipe.tree


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("classifier.hiden=[8]", "Did you mean 'classifier.hidden'"),
        ("smother.sigma=1", "Did you mean 'smoother.sigma'"),
        ("smoother.kind=cfr", "Did you mean 'crf'"),
        ("classifier.monitor=los", "Did you mean 'loss'"),
        ("classifier.views=['spectrum']", "Did you mean 'spectra'"),
        ("smoother.sigma=-1", "crf.sigma must be above 0"),
        ("smoother.sigma=nan", "must be finite"),
        ("smoother.sigma=[1, 2]", "choose = "),
        ("smoother.sigma={choose=[]}", "needs either"),
        ("smoother.sigma={between=[0, 1]}", "two positive numbers"),
        ("classifier.epochs=1.5", "whole number"),
        ("classifier.hidden=[]", "at least one layer"),
        ("classifier.epochs", "KEY=VALUE"),
    ],
)
def test_a_bad_setting_is_refused_with_the_remedy(setting, message):
    with pytest.raises(InputError, match=message):
        load_recipe("ss-mlp-crf", [setting])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[classifier]\nkind = "mlp"\nepoch = 3', "Did you mean 'epochs'"),
        ('[clasifier]\nkind = "mlp"', "Did you mean 'classifier'"),
        ("[classifier]\nepochs = 3", "needs a kind"),
        ("[classifier", "not valid TOML"),
        ('classifier = "os.system"', "Unknown kind"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=rf"mine\.toml.*{message}"):
        load_recipe(tmp_path / "mine.toml")


def test_a_file_saved_on_windows_is_the_same_recipe(tmp_path):
    (tmp_path / "mine.toml").write_bytes(
        'description = "é"\r\n[classifier]\r\nkind = "mlp"\r\n'.encode("utf-16")
    )
    assert (
        load_recipe(tmp_path / "mine.toml").tree
        == load_recipe({"description": "é", "classifier": "mlp"}).tree
    )


def test_a_setting_that_is_given_is_no_longer_searched():
    smoother = load_recipe("ss-mlp-crf", ["smoother.sigma=2"]).tree["smoother"]
    assert smoother["sigma"] == 2
    assert smoother["weight"]["between"] == [1e-3, 1e3]


def test_a_new_kind_starts_the_stage_afresh():
    assert load_recipe("ss-mlp-crf", ["smoother.kind=none"]).tree["smoother"] == {"kind": "none"}
