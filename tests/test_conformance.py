from dataclasses import dataclass

import jax.numpy as jnp
import pytest

from hsijax import conformance
from hsijax.stage import Feature, register
from tests.stages import BUILT_IN, small

#: Each takes long to compile, or shares all its code with a stage that is not listed.
SLOW = {"hsinet", "hsinet_crf", "aerorit_unet", "hybridsn", "unet", "cae_2d", "cae_3d", "mlp"}
SLOW |= {"cae", "mcae", "scae", "independent"}


@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=pytest.mark.slow if k in SLOW else []) for k in BUILT_IN]
)
def test_every_registered_stage_keeps_the_contract(kind, tmp_path):
    conformance.check_stage(small(kind, tmp_path))


@register("careless_shift")
@dataclass(frozen=True, kw_only=True)
class CarelessShift(Feature):
    def apply(self, state, image, tile):
        return jnp.roll(image, 1, axis=0)


@pytest.mark.parametrize("check", [conformance.check_masks, conformance.check_halo])
def test_the_checks_catch_a_stage_that_reads_neighbours_in_secret(check):
    with pytest.raises(AssertionError):
        check(CarelessShift())
