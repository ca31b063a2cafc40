"""Which tests run on a machine that lacks packages, or has an accelerator.

A missing package is a failure, except under ``--core`` and where it cannot be installed.
"""

import sys
from pathlib import Path

import pytest

from hsijax.ops.platforms import accelerated

#: The tests that ``--core`` leaves out: those of commands, files and pages.
OUTSIDE = {"assessment", "cli", "datasets", "io", "labelling", "manual", "report"}
#: As in pyproject.toml.
WITHOUT_WHEELS = {"array_record", "grain", "h5py", "tensorflow_datasets"}


def pytest_addoption(parser):
    parser.addoption(
        "--core",
        action="store_true",
        help="Run only the tests of the core, and skip those that need a missing package.",
    )


def pytest_ignore_collect(collection_path, config):
    outside = collection_path.parent == Path(__file__).parent and collection_path.name in OUTSIDE
    return (outside and config.getoption("--core")) or None


def pytest_runtest_setup(item):
    if item.get_closest_marker("cpu") and accelerated():
        pytest.skip("it is about the CPU's own path")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    return _skipped_if_excused((yield), call, item)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    report = yield
    return _skipped_if_excused(report, getattr(report, "call", None), collector)


def _skipped_if_excused(report, call, node):
    error = call.excinfo.value if report.failed and call and call.excinfo else None
    while error and not isinstance(error, ModuleNotFoundError):
        error = error.__cause__
    if error and _is_excused(error.name, node.config):
        report.outcome, report.longrepr = "skipped", (str(node.path), 0, f"needs {error.name}")
    return report


def _is_excused(module, config):
    package = module.partition(".")[0]
    if package in ("hsijax", "tests", "experiments") or sys.modules.get(package):
        return False  # a name that is wrong, in a package that is there
    return config.getoption("--core") or (sys.version_info >= (3, 15) and package in WITHOUT_WHEELS)
