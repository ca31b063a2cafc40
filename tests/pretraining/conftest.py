import shutil

import numpy as np
import pytest

from tests.pretraining.runs import command, mica
from tests.support import make_fields, run


@pytest.fixture(scope="session")
def cubes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cubes")
    for seed in (0, 1):
        np.save(folder / f"{seed}.npy", make_fields(seed=seed).cube)
    return sorted(folder.iterdir())


@pytest.fixture(scope="session")
def unbroken(cubes, tmp_path_factory):
    output = tmp_path_factory.mktemp("unbroken")
    run(*mica(cubes, output))
    return output


@pytest.fixture(scope="session")
def autoencoders(cubes, tmp_path_factory):
    """An unbroken run of two stages."""
    output = tmp_path_factory.mktemp("autoencoders")
    run(*command(cubes, output))
    return output


@pytest.fixture
def copy(unbroken, tmp_path):
    return shutil.copytree(unbroken, tmp_path / "copy")
