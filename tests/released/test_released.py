"""A program that was written against a release keeps working."""

import pkgutil
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hsijax
from hsijax.aliases import MOVED
from hsijax.stage import Classifier, register
from tests.released.interface import spelled, words

RELEASED = [
    line for path in Path(__file__).parent.glob("*.txt") for line in path.read_text().splitlines()
]
#: Defaults that gave wrong results. docs/recipes.md says how to get them back.
CORRECTED = {
    "setting mlp.monitor = 'accuracy'",
    "setting ss_mlp.monitor = 'accuracy'",
    "setting hsinet_crf.constraints = (0.01, 0.01, 0.001)",
    "setting hsinet_crf.guard = 0.01",
}


def accepts(now, before):
    """Whether every call that fitted the parameters ``before`` fits those of ``now``."""

    def names(listed, keep=lambda word: True):
        return [word.strip("*?") for word in listed if keep(word)]

    placed, placed_now = (names(side, lambda word: word[0] != "*") for side in (before, now))
    needed, needed_now = (names(side, lambda word: word[-1] != "?") for side in (before, now))
    same_order = placed_now[: len(placed)] == placed
    return same_order and {*names(before)} <= {*names(now)} and {*needed_now} <= {*needed}


@pytest.mark.parametrize("now", ["b a? *c?", "a b *c?", "a b?", "a *b? *c?", "a b? *c? *d"])
def test_the_check_notices_a_change_that_would_break_a_call(now):
    before = ["a", "b?", "*c?"]
    assert accepts(["a?", "b?", "c?", "*d?"], before) and not accepts(now.split(), before)


def test_every_released_name_takes_the_calls_that_it_took():
    lines = [line.split()[1:] for line in RELEASED if line.startswith("python ")]
    assert len(lines) > 400
    assert not [p for p, *before in lines if not accepts(spelled(pkgutil.resolve_name(p)), before)]


def test_every_released_flag_recipe_and_setting_is_there_with_its_default():
    now = set(words())
    assert {line for line in RELEASED if not line.startswith("python ")} - now == CORRECTED
    assert {line.split(" = ")[0] for line in CORRECTED} <= {line.split(" = ")[0] for line in now}


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_gives_the_very_module_that_moved(old):
    assert import_module(old) is import_module(MOVED[old])
    assert import_module(old).__spec__.name == MOVED[old]


@register("stacked_means")
@dataclass(frozen=True, kw_only=True)
class StackedMeans(Classifier):
    """As the first manual had it: a stack of members, which says that it reads neighbours."""

    pixelwise = False

    @property
    def members(self):
        return 2

    def fit_member(self, key, tile, examples, member):
        train = examples.train
        shares = jax.nn.one_hot(train.classes, examples.n_classes).T * train.present
        return shares @ self.joined(tile)[train.rows, train.cols] / shares.sum(axis=1)[:, None]

    def fit(self, key, tile, examples):
        return jax.vmap(lambda k: self.fit_member(key, tile, examples, k))(jnp.arange(self.members))

    def apply(self, state, tile):
        assert tile.valid.shape == (40, 30), "it was given pixels without their neighbours"
        return jax.nn.softmax(-jnp.square(self.joined(tile)[..., None, :] - state[1]).sum(axis=-1))


def test_a_stage_with_the_retired_hooks_still_maps(fields):
    model = hsijax.fit(fields.cube, fields.train, {"classifier": "stacked_means"})
    assert model.classifier_state.shape == (2, 4, 12)
    assert np.mean(hsijax.predict(model, fields.cube).classes == fields.truth) > 0.85
