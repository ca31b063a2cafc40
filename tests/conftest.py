import gc
import os
import tempfile
import threading
from importlib.metadata import version
from pathlib import Path

# Before JAX is imported, here and in every subprocess: no accelerator unless one is named, and no
# cloud look-ups.
os.environ.setdefault("JAX_PLATFORMS", "cpu")
os.environ["TPU_SKIP_MDS_QUERY"] = "1"
os.environ["STORAGE_EMULATOR_HOST"] = "http://127.0.0.1:1"  # until the stand-in has its port
os.environ["GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT"] = "false"  # it would ask Google about each bucket
os.environ["NO_GCE_CHECK"] = "true"
os.environ["FSSPEC_GS_TOKEN"] = os.environ["FSSPEC_GCS_TOKEN"] = "anon"
os.environ["PROJ_NETWORK"] = "OFF"
os.environ["NO_PROXY"] = os.environ["no_proxy"] = "127.0.0.1"
os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"  # pytest's deep stack slows lowering
if os.environ["JAX_PLATFORMS"] == "cpu":
    # Tests compile far longer than they compute. These make compiling four times as fast.
    os.environ.setdefault(
        "XLA_FLAGS",
        "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true "
        "--xla_cpu_parallel_codegen_split_count=1"
        + " --xla_cpu_use_fusion_emitters=false"
        * version("jaxlib").startswith("0.10."),
    )
else:  # the tests' tolerances are those of float32, and several workers share the card
    os.environ.setdefault("JAX_DEFAULT_MATMUL_PRECISION", "highest")
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
if "HSIJAX_TEST_CACHE" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="hsijax-tests-")
    os.environ["HSIJAX_TEST_CACHE"] = _cache.name
os.environ["HSIJAX_CACHE"] = os.environ["HSIJAX_TEST_CACHE"]
# JAX's own cache, so that workers and subprocesses compile each program once between them.
os.environ["JAX_COMPILATION_CACHE_DIR"] = str(Path(os.environ["HSIJAX_CACHE"], "compiled"))
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
os.environ["JAX_PERSISTENT_CACHE_ENABLE_XLA_CACHES"] = "none"

import pytest
from hypothesis import settings

from hsijax.parallel import traces
from tests.bucket import Bucket
from tests.support import make_fields

pytest_plugins = ["tests.selection"]

# Commands that run in this process must not change how later tests of the library are traced.
traces.keep_traces = lambda folder: None
gc.set_threshold(50_000, 20, 20)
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


@pytest.fixture(scope="session")
def own_run(tmp_path_factory):
    """The folder of a user's network, after an unbroken run."""
    from tests.pretraining.networks import pretrain

    return pretrain(tmp_path_factory.mktemp("network"))


@pytest.fixture(scope="session")
def bucket():
    """It answers for every ``gs://`` address, here and in subprocesses."""
    with Bucket() as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        os.environ["STORAGE_EMULATOR_HOST"] = server.address
        yield server
        server.shutdown()


@pytest.fixture
def open_page():
    """Open an HTML file in Chromium. The test fails if it logs anything or asks for a file."""
    from experiments.benchmarks.browser import CHROMIUM, chromium

    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    faults = []
    with chromium() as browser:
        page = browser.new_page()
        page.on("console", lambda message: faults.append(message.text))
        own = ["data:"]
        page.on("request", lambda r: r.url.startswith(tuple(own)) or faults.append(r.url))

        def visit(path):
            own.append(path.as_uri())
            page.goto(path.as_uri())
            return page

        yield visit
    assert not faults
