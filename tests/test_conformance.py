import re
from dataclasses import dataclass
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hsijax
from hsijax import conformance
from hsijax.errors import warn
from hsijax.features.blurs import MeanPool
from hsijax.ops import accelerator_path
from hsijax.stage import Classifier, Feature, Halo, Smoother, register
from tests.stages import BUILT_IN, small

#: Each takes long to compile, or shares all its code with a stage that is not listed.
SLOW = {"hsinet", "hsinet_crf", "aerorit_unet", "hybridsn", "unet", "cae_2d", "cae_3d", "mlp"}
SLOW |= {"cae", "mcae", "scae", "smcae", "independent", "ss_mlp", "ceu_net", "fine_tuned", "ssae"}
SLOW |= {"encoder", "dense_unet"}
JITTER = np.random.default_rng(0)


@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=pytest.mark.slow if k in SLOW else []) for k in BUILT_IN]
)
def test_every_registered_stage_keeps_the_contract(kind, tmp_path):
    conformance.check_stage(small(kind, tmp_path))


@pytest.mark.parametrize("kind", BUILT_IN)
def test_every_stage_fits_and_gives_float32_with_64_bit_floats_on(kind, tmp_path):
    """Types are settled at tracing, so only host stages need to run."""
    case = conformance.Case(small(kind, tmp_path))

    def run(stage, fitting, applying):
        return stage.apply(stage.fit(jax.random.key(0), *fitting), *applying)

    with jax.enable_x64():
        arguments = case.bound, case.fit_arguments(), case.apply_arguments()
        output = run(*arguments) if case.stage.host else jax.eval_shape(run, *arguments)
    assert output.dtype == jnp.float32


@register("careless_shift")
@dataclass(frozen=True, kw_only=True)
class CarelessShift(Feature):
    def apply(self, state, image, tile):
        return jnp.roll(image, 1, axis=0)


@pytest.mark.parametrize("check", [conformance.check_masks, conformance.check_halo])
def test_the_checks_catch_a_stage_that_reads_neighbours_in_secret(check):
    with pytest.raises(AssertionError):
        check(CarelessShift())


@register("padded_pool")
class PaddedPool(MeanPool):
    paddable = True


def test_a_stage_that_mirrors_the_border_cannot_claim_to_be_paddable():
    with pytest.raises(AssertionError, match="padding the tile"):
        conformance.check_paddable(PaddedPool())


@register("far_shift")
@dataclass(frozen=True, kw_only=True)
class FarShift(Feature):
    def halo(self, state):
        return Halo(49)

    def apply(self, state, image, tile):
        return jnp.pad(image, ((50, 0), (0, 0), (0, 0)))[: len(image)]


@register("anxious")
@dataclass(frozen=True, kw_only=True)
class Anxious(Feature):
    def apply(self, state, image, tile):
        return image

    def describe(self, state):
        warn("The bands look odd.")
        return {"mood": "uneasy"}


def test_the_warnings_and_facts_of_a_feature_reach_the_user(fields):
    recipe = {"views": {"a": ["standardize", "anxious"]}, "classifier": "kernel_ridge"}
    with pytest.warns(hsijax.HsijaxWarning, match="The bands look odd"):
        model = hsijax.fit(fields.cube, fields.train, recipe, estimate=False)
    assert model.record["features"] == {"mood in a": "uneasy"}


def test_a_halo_larger_than_the_usual_scene_is_checked_too():
    with pytest.raises(AssertionError, match="halo is too small"):
        conformance.check_halo(FarShift())


@register("jittery")
class Jittery(Feature):
    """Its result differs from run to run in the fifth digit, as a GPU's sums may."""

    host = True

    def apply(self, state, image, tile):
        return np.float32(image * JITTER.uniform(1 - 2e-5, 1 + 2e-5, image.shape))


@pytest.mark.cpu
def test_an_accelerator_may_round_differently_each_time_and_a_cpu_may_not():
    with accelerator_path():
        conformance.check_stage(Jittery())
        with pytest.raises(AssertionError, match="invalid pixels"):
            conformance.check_masks(CarelessShift())
    with pytest.raises(AssertionError, match="the same key"):
        conformance.check_same_seed(Jittery())


def test_the_contract_has_twenty_names_and_the_manual_gives_each():
    names = {
        name for role in (Feature, Classifier, Smoother) for name in dir(role) if name[0] != "_"
    }
    manual = (Path(__file__).parents[1] / "docs/extending.md").read_text()
    assert len(names) <= 20
    assert not names - set(re.findall(r"`(\w+)", manual.split("## The contract")[1]))


@register("stacked_means")
class StackedMeans(Classifier):
    """It declares all that the manual once listed, and the contract has since dropped."""

    pixelwise, members, floats = False, 2, 100
    in_parts = brief = ("fit",)

    def fit(self, key, tile, examples):
        shares = examples.train.one_hot(examples.n_classes).T
        spectra = self.joined(tile)[examples.train.rows, examples.train.cols]
        return shares @ spectra / shares.sum(axis=1)[:, None]

    def apply(self, state, tile):
        assert tile.valid.shape[1] > 1, "it was given pixels without their neighbours"
        return jax.nn.softmax(-jnp.square(self.joined(tile)[..., None, :] - state).sum(axis=-1))

    def room(self, labels, classes):
        return 2 * labels, classes

    def simplest(self):
        return self

    def concerns(self, state):
        return []


def test_a_stage_with_the_hooks_of_the_last_release_still_maps(fields):
    model = hsijax.fit(fields.cube, fields.train, {"classifier": "stacked_means"})
    assert np.mean(hsijax.predict(model, fields.cube).classes == fields.truth) > 0.85
