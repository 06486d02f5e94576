"""Settings for the tests and for the examples in docstrings."""

from importlib.util import find_spec

import matplotlib
import pytest

matplotlib.use("Agg")

# The search for docstrings' examples imports every module.
collect_ignore = (
    [] if find_spec("numba") else ["sklearn_uncprop/_forms/trees/compiled.py"]
)


def pytest_addoption(parser):
    parser.addoption(
        "--full",
        action="store_true",
        help="also run the tests marked full, and recompute the stored references",
    )
    parser.addoption(
        "--store-references",
        action="store_true",
        help="replace the stored references by those that this run uses",
    )


def pytest_collection_modifyitems(config, items):
    if config.getoption("full"):
        return
    left_out = [item for item in items if item.get_closest_marker("full")]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if not item.get_closest_marker("full")]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
