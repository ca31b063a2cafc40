"""Small runs, which the tests of pretraining vary.

MICA is traced several times as fast as an autoencoder, so it serves where any method would.
"""

import os

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hsijax.nn.weights import load_weights
from hsijax.pretraining.corpus.stored import lacking_libraries

SMALL = {"width": 4, "components": 4, "patch": 16, "batch_size": 8, "validate_every": 4}
BANK = {"sizes": 3, "filters": 4} | {key: SMALL[key] for key in SMALL if key != "width"}
stores_a_corpus = pytest.mark.skipif(bool(lacking_libraries()), reason="needs Grain and TFDS")


def command(cubes, output, method="smcae", steps=12, **changes):
    settings = {"smcae": SMALL | {"stages": 2}, "mcae": SMALL, "mica": BANK}[method] | changes
    flags = [word for pair in settings.items() for word in ("--set", "{}={}".format(*pair))]
    options = ["-o", output, "--steps", steps, "--checkpoint-every", 3]
    return ["pretrain", method, *map(str, [*cubes, *options, *flags])]


def mica(cubes, output, **changes):
    return command(cubes, output, "mica", **changes)


def limit_memory(monkeypatch, size):
    """As on a machine with so many bytes."""
    real = os.sysconf
    pages = {"SC_PHYS_PAGES": size // real("SC_PAGE_SIZE")}
    monkeypatch.setattr(os, "sysconf", lambda name: pages.get(name) or real(name))


def history(folder):
    return np.genfromtxt(folder / "history.csv", delimiter=",", ndmin=2)[1:]


def losses(folder):
    return history(folder)[:, 2]


def assert_same_end(folder, other):
    jax.tree.map(assert_array_equal, load_weights(folder).stages, load_weights(other).stages)
    assert_array_equal(history(folder)[:, :5], history(other)[:, :5])
