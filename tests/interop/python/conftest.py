"""The pytest fixtures that every test of this suite shares."""

import os

import pytest

from harness.browser import Browser
from harness.server import serving


@pytest.fixture(scope="session", autouse=True)
def _isolated_environment():
    """Keeps the developer's variables from pointing the server at a real database, or a client at a proxy."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("GRANTRY_")]:
            patch.delenv(name)
        patch.setenv("no_proxy", "127.0.0.1")
        yield


@pytest.fixture(scope="session")
def starter(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("starter")) as server:
        yield server


@pytest.fixture
def browser():
    with Browser() as browser:
        yield browser
