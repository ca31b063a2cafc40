import numpy as np
import pytest

from hsijax import read_scene
from tests.grids import UTM
from tests.support import write_geotiff


def _cube():
    return np.arange(1, 1 + 7 * 5 * 9, dtype=np.int16).reshape(7, 5, 9)


@pytest.fixture
def cube():
    """Every side has its own length, and every value is different."""
    return _cube()


@pytest.fixture(scope="session")
def scene(tmp_path_factory):
    """That cube on the UTM grid."""
    return read_scene(write_geotiff(tmp_path_factory.mktemp("scene") / "cube.tif", _cube(), **UTM))
