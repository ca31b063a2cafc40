"""EarthMapper's fully connected CRF."""

import math
from dataclasses import field
from functools import cached_property
from typing import ClassVar

from hsijax.ops import form_for, mean_field
from hsijax.ops.platforms import accelerated
from hsijax.ops.spatial.gaussian import Form, broad_form, radius_of
from hsijax.settings import Table, setting, setting_fields
from hsijax.stage import Halo, Probabilities, Smoother, State, Tile, register

_PAPER_GRID = {"between": [1e-3, 1e3], "steps": 10, "refine": 10}
_LARGEST_HALO = 192


def _form_of(stage: "CRF") -> Form:
    return (broad_form if accelerated() else form_for)(stage.sigma)


@register("crf")
class CRF(Smoother):
    """A Potts CRF over all pairs of pixels, with a Gaussian kernel on position."""

    search: ClassVar[Table] = {"weight": _PAPER_GRID, "sigma": _PAPER_GRID}

    weight: float = setting(3.0, at_least=0, traced=True)  #: the neighbours' pull
    sigma: float = setting(3.0, above=0, traced=True)  #: the neighbours' reach, in pixels
    iterations: int = setting(30, at_least=0)  #: the most mean-field updates
    normalize: bool = True  #: scale the kernel by its row sums, as pydensecrf does
    tolerance: float = setting(1e-3, at_least=0)  #: stop once no marginal moves by more
    # Found when it is first needed, since asking for the backend starts it.
    form: cached_property[Form] = field(
        init=False, repr=False, compare=False, default=cached_property(_form_of)
    )

    def apply(self, state: State, probabilities: Probabilities, tile: Tile) -> Probabilities:
        own = {name: getattr(self, name) for name in setting_fields(CRF)}
        return mean_field(probabilities, mask=tile.valid, form=self.form, **own)

    def halo(self, state: State) -> Halo:
        """Each iteration reads one kernel further, and the normalisation one more.

        Influence spreads far more slowly than that bound, so past a limit the halo is cut to
        what a front that moves half a sigma an iteration could reach.
        """
        radius = radius_of(self.sigma)
        bound = radius * (self.iterations + 1)
        if bound <= 64:
            return Halo(bound, exact=self.tolerance == 0)
        likely = 2 * radius + math.ceil(self.sigma * self.iterations / 2)
        return Halo(min(max(likely, 64), bound, _LARGEST_HALO), exact=False)

    @property
    def strength(self) -> float:
        return self.weight * self.sigma
