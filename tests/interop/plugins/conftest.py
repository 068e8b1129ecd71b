import os

import pytest

from project import BINARY


@pytest.fixture(scope="session", autouse=True)
def _isolated_environment():
    """The developer's settings must not lead the server to a real database, nor a client to a proxy."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("GRANTRY_")]:
            patch.delenv(name)
        patch.setenv("no_proxy", "127.0.0.1", prepend="," if "no_proxy" in os.environ else None)
        patch.setenv("GRANTRY", BINARY)
        yield
