import pytest

from tests.grids import UTM
from tests.support import write_geotiff


@pytest.fixture(scope="session")
def files(fields, tmp_path_factory):
    """A folder with cube.tif, train.tif and test.tif."""
    folder = tmp_path_factory.mktemp("files")
    for name in ("cube", "train", "test"):
        write_geotiff(folder / f"{name}.tif", getattr(fields, name), **UTM)
    return folder
