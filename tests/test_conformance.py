from dataclasses import dataclass

import jax.numpy as jnp
import pytest

import hsijax.pipeline  # noqa: F401 (registers the built-in stages)
from hsijax import conformance
from hsijax.stage import Feature, Stage, register, registered

SMALL = {
    "mlp": {"hidden": (8,), "epochs": 3},
    "ss_mlp": {"hidden": (8, 4), "epochs": 3},
    "smcae": {"stages": 2},
    "scae": {"stages": 1},
    "pca": {"components": 3},
    "mnf": {"components": 3},
    "random_forest": {"trees": 5},
    "edge_preserving": {"calm": 2},
    "random_walk": {"prior": 0.02},
    "crf": {"sigma": 0.6, "iterations": 3, "tolerance": 0},
}
BUILT_IN = {k: cls for k, cls in registered(Stage).items() if cls.__module__.startswith("hsijax.")}


@pytest.mark.parametrize("kind", BUILT_IN)
def test_every_registered_stage_keeps_the_contract(kind):
    conformance.check_stage(BUILT_IN[kind](**SMALL.get(kind, {})))


@register("careless_shift")
@dataclass(frozen=True, kw_only=True)
class CarelessShift(Feature):
    def apply(self, state, image, tile):
        return jnp.roll(image, 1, axis=0)


@pytest.mark.parametrize("check", [conformance.check_masks, conformance.check_halo])
def test_the_checks_catch_a_stage_that_reads_neighbours_in_secret(check):
    with pytest.raises(AssertionError):
        check(CarelessShift())
