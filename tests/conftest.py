import os
import tempfile
from pathlib import Path

# Before JAX is imported, here and in every subprocess: no accelerator or cloud look-ups.
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["TPU_SKIP_MDS_QUERY"] = "1"
os.environ["PROJ_NETWORK"] = "OFF"
os.environ["NO_PROXY"] = os.environ["no_proxy"] = "127.0.0.1"
if "HSIJAX_TEST_CACHE" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="hsijax-tests-")
    os.environ["HSIJAX_TEST_CACHE"] = _cache.name
os.environ["HSIJAX_CACHE"] = os.environ["HSIJAX_TEST_CACHE"]

import pytest
from hypothesis import settings

from hsijax.cli.terminal import cache_compilations
from tests.support import make_fields

cache_compilations()
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real files."""
    folder = os.environ.get("HSIJAX_TEST_DATA")
    if not folder:
        pytest.skip("HSIJAX_TEST_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def fields():
    return make_fields()
