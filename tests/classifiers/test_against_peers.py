from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import RandomForestClassifier
from sklearn.svm import SVC

from hsijax import PixelClassifier
from hsijax.classifiers import SVM, KernelRidge, RandomForest
from hsijax.classifiers.host import training_table
from hsijax.classifiers.random_forest import seed_of
from hsijax.conformance import Case, check_stage
from hsijax.pipeline.stage_calls import call

KEY = jax.random.key(0)


@pytest.mark.parametrize("kernel", ["rbf", "linear"])
@pytest.mark.parametrize("classes", [2, 3])
def test_the_svms_arrays_give_scikit_learns_decisions(kernel, classes):
    stage = SVM(kernel=kernel, C=1, gamma=0.1)
    tile, examples = Case(stage).fit_arguments()
    examples = replace(
        examples, train=examples.train._replace(classes=examples.train.classes % classes)
    )
    peer = SVC(
        kernel=kernel, C=1, gamma=0.1, class_weight="balanced", decision_function_shape="ovo"
    )
    peer.fit(*training_table(stage, tile, examples))
    state, pixels = stage.fit(KEY, tile, examples), tile.views["image"].reshape(-1, 8)
    expected = peer.decision_function(pixels).reshape(len(pixels), -1) * (-1 if classes == 2 else 1)
    assert_allclose(stage.decisions(state, pixels), expected, atol=1e-2)
    assert np.mean(stage.apply(state, tile).argmax(axis=-1).ravel() == peer.predict(pixels)) > 0.98


def test_an_svm_with_hardly_any_cost_still_parts_uneven_classes():
    """libsvm's own bias then gives every pixel one class."""
    rng = np.random.default_rng(0)
    classes = np.repeat([0, 1, 2], [301, 95, 17])
    pixels = np.float32(6 * np.eye(3)[classes] + rng.normal(size=(len(classes), 3)))
    peer = SVC(C=0.03, gamma=3e-5, class_weight="balanced").fit(pixels, classes)
    assert len(set(peer.predict(pixels))) < 3
    own = PixelClassifier(SVM(C=0.03, gamma=3e-5)).fit(pixels, classes)
    assert np.mean(own.predict(pixels) == classes) > 0.98


def test_the_forests_arrays_give_scikit_learns_probabilities():
    case = Case(RandomForest(trees=7))
    tile, examples = case.fit_arguments()
    peer = RandomForestClassifier(7, class_weight="balanced", random_state=seed_of(KEY))
    peer.fit(*training_table(case.stage, tile, examples))
    assert_allclose(
        case.output.reshape(-1, 3),
        peer.predict_proba(tile.views["image"].reshape(-1, 8)),
        atol=1e-6,
    )


def test_kernel_ridge_gives_a_useless_view_no_share_and_drops_it():
    stage = KernelRidge()
    tile, examples = Case(stage).fit_arguments()
    tile.views["noise"] = np.random.default_rng(1).normal(size=(44, 37, 8)).astype(np.float32)
    pruned, _ = stage.pruned(call(stage, "fit", KEY, tile, examples))
    assert pruned.views == ("image",)


def test_kernel_ridge_on_landmarks_keeps_the_contract_and_the_exact_forms_classes():
    stage = KernelRidge(exact=12, landmarks=12)
    check_stage(stage)
    linear, exact = Case(stage), Case(KernelRidge())
    assert len(linear.state["views"]["image"]["points"]) == 12
    assert np.mean(linear.output.argmax(axis=-1) == exact.output.argmax(axis=-1)) > 0.97
