"""The pytest fixtures that every test of this suite shares."""

import os

import pytest

from project import BINARY


@pytest.fixture(scope="session", autouse=True)
def _isolated_environment():
    """Keeps the developer's variables from pointing the server at a real database, or a client at a proxy."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("GRANTRY_")]:
            patch.delenv(name)
        patch.setenv("no_proxy", "127.0.0.1", prepend="," if "no_proxy" in os.environ else None)
        patch.setenv("GRANTRY", BINARY)
        yield
