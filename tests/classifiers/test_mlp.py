from dataclasses import replace

import jax
import numpy as np
import pytest

import hsijax
from hsijax.classifiers import SemiSupervisedMLP
from hsijax.conformance import Case
from hsijax.pipeline.stage_calls import call


@pytest.mark.parametrize(("unlabelled", "matters"), [(1.0, True), (0.0, False)])
def test_unlabelled_pixels_reach_the_weights_only_when_asked(unlabelled, matters):
    stage = SemiSupervisedMLP(hidden=(8,), epochs=3, unlabelled=unlabelled)
    tile, examples = Case(stage).fit_arguments()
    changed = 2 * tile.views["image"]
    for pixels in (examples.train, examples.validation):
        changed[pixels.rows, pixels.cols] /= 2
    heads = [
        call(stage, "fit", jax.random.key(0), t, examples)["variables"]["params"]["head"]["kernel"]
        for t in (tile, tile._replace(views={"image": changed}))
    ]
    assert np.allclose(*heads, atol=1e-7) != matters


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
def test_the_ss_mlp_of_the_published_size_learns(fields):
    classifier = hsijax.load_recipe("susa-paper").tree["classifier"] | {"epochs": 6}
    model = hsijax.fit(fields.cube, fields.train, {"classifier": classifier}, estimate=False)
    layers = model.classifier_state["variables"]["params"]
    assert layers["encoder_1"]["Dense_0"]["kernel"].shape == (1600, 950)
    assert np.mean(hsijax.predict(model, fields.cube).classes == fields.truth) > 0.6


def test_no_held_out_pixel_picks_the_epoch_unless_a_monitor_is_asked_for():
    def heads(monitor):
        stage = SemiSupervisedMLP(hidden=(8,), steps=1, learning_rate=0.02, monitor=monitor)
        tile, examples = Case(stage).fit_arguments()
        held = examples.validation
        wrong = held._replace(classes=(held.classes + 1) % examples.n_classes)
        for given in (examples, replace(examples, validation=wrong)):
            state = call(stage, "fit", jax.random.key(0), tile, given)
            yield state["variables"]["params"]["head"]["kernel"]

    assert np.array_equal(*heads("none")) and not np.allclose(*heads("loss"))
