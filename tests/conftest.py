import os
from pathlib import Path

import pytest
from hypothesis import settings
from references.store import Stored

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None
)
settings.load_profile("seeded")


def pytest_configure(config):
    Stored.recomputes = config.getoption("full")


def pytest_sessionfinish(session, exitstatus):
    if session.config.getoption("store_references") and exitstatus == 0:
        for reference in Stored.instances:
            reference.save()


@pytest.fixture(scope="session")
def data_directory():
    directory = os.environ.get("UNCPROP_DATA")
    if not directory or not Path(directory).is_dir():
        pytest.skip("UNCPROP_DATA does not name the directory of the real tables")
    return Path(directory)
