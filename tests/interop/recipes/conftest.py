"""The pytest fixtures that every test of this suite shares."""

import os

import pytest
import trustme

from harness.browser import Browser
from provider import certificate

pytest.register_assert_rewrite("harness.cors")


@pytest.fixture(scope="session", autouse=True)
def _isolated_environment(tmp_path_factory):
    """Keeps the developer's variables from pointing the server at a real database, or a client at a proxy."""
    authority = trustme.CA()
    bundle = tmp_path_factory.mktemp("tls") / "ca.pem"
    authority.cert_pem.write_to_path(bundle)
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("GRANTRY_")]:
            patch.delenv(name)
        patch.setenv("no_proxy", "127.0.0.1,localhost")
        patch.setenv("REQUESTS_CA_BUNDLE", str(bundle))
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(certificate())
        yield


@pytest.fixture
def browser():
    with Browser() as browser:
        yield browser
