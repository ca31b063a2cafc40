"""One small run, which the tests of pretraining vary."""

import numpy as np
import pytest

from hsijax.pretraining.corpus.stored import lacking_libraries

SMALL = {"width": 4, "components": 4, "patch": 16, "batch_size": 8, "validate_every": 4}
stores_a_corpus = pytest.mark.skipif(bool(lacking_libraries()), reason="needs Grain and TFDS")


def command(cubes, output, method="smcae", steps=12, **changes):
    settings = ({"stages": 2} if method == "smcae" else {}) | SMALL | changes
    flags = [word for pair in settings.items() for word in ("--set", "{}={}".format(*pair))]
    options = ["-o", output, "--steps", steps, "--checkpoint-every", 3]
    return ["pretrain", method, *map(str, [*cubes, *options, *flags])]


def history(folder):
    return np.genfromtxt(folder / "history.csv", delimiter=",", ndmin=2)[1:]


def losses(folder):
    return history(folder)[:, 2]
