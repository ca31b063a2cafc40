import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsijax
from hsijax.progress import Stopped, stopped_when
from hsijax.scene import Window
from tests.pipeline.scenes import SPATIAL
from tests.support import make_fields

FIELDS = make_fields(80, 60)


@pytest.fixture(scope="module")
def model():
    return hsijax.fit(FIELDS.cube, FIELDS.train, SPATIAL, estimate=False)


@pytest.mark.parametrize("memory", ["2GB", "400kB"])
@pytest.mark.parametrize("corner", [(0, 0), (33, 21), (68, 51)])
def test_a_window_gets_what_it_has_in_the_whole_map(model, corner, memory):
    whole, window = hsijax.predict(model, FIELDS.cube), Window(*corner, 12, 9)
    part = hsijax.predict(model, FIELDS.cube, window=tuple(window), memory=memory)
    assert part.window == window and part.classes.shape == (12, 9)
    assert_allclose(part.probabilities, whole.probabilities[window.slices], atol=2e-3)
    assert_allclose(part.novelty, whole.novelty[window.slices], rtol=1e-2, atol=1e-3)
    assert window.holds(*hsijax.suggest(model, FIELDS.cube, 5, window=window).T).all()
    with pytest.raises(hsijax.InputError, match="not mapped"):
        part.read(window.grow(1))


@pytest.mark.parametrize("window", [(0, 0, 81, 1), (-1, 0, 2, 2), (0, 0, 0, 5), (0, 0, 1.5, 2), 3])
def test_a_window_must_lie_in_the_scene(model, window):
    with pytest.raises(hsijax.InputError, match="80 x 60"):
        hsijax.predict(model, FIELDS.cube, window=window)


def test_a_fit_that_is_stopped_midway_does_no_harm_to_the_next(model):
    scene = hsijax.cached(FIELDS.cube)
    for patience in range(6):
        turns = iter(range(patience))
        with pytest.raises(Stopped), stopped_when(lambda turns=turns: next(turns, None) is None):
            hsijax.fit(scene, FIELDS.train, SPATIAL, estimate=False)
    again = hsijax.predict(hsijax.fit(scene, FIELDS.train, SPATIAL, estimate=False), scene)
    assert_array_equal(again.classes, hsijax.predict(model, FIELDS.cube).classes)
