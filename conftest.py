"""Settings shared by the tests, the docs' examples and the kernels that nbval starts."""

import os

import pytest
from hypothesis import settings

os.environ["TQDM_DISABLE"] = "1"

# Its notebook has no outputs for nbval to compare; test_store.py runs it and checks the dataset.
collect_ignore = ["tests/sweeps/version_1"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def root(pytestconfig):
    """The repository's top folder."""
    return pytestconfig.rootpath


def pytest_configure(config):
    # Checking a notebook must not rewrite the committed figures.
    os.environ["FJLAB_FIGURES"] = str(config.rootpath / "build" / "figures")
