import os

import pytest

from harness.browser import Browser
from harness.server import serving


@pytest.fixture(scope="session", autouse=True)
def _isolated_environment():
    """The developer's settings must not lead the server to a real database, nor a client to a proxy."""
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
