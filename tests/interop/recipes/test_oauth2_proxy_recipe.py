"""Tests real oauth2-proxy with the recipe's config file. The suite `python` tests its token refreshes."""

import secrets

import pytest

from harness.backend import echo
from harness.readme import free_ports, substituted
from page import ISSUER, recipe
from programs import environment, started, status_of
from provider import certificate, grantry, sign_in

CONFIG, SETTINGS = recipe("oauth2-proxy")
PRINTED_URL = "https://tools.example.com"


@pytest.fixture(scope="module")
def url():
    (port,) = free_ports(1)
    return f"https://127.0.0.1:{port}"


@pytest.fixture(scope="module")
def server(tmp_path_factory, url):
    """Grantry, with the proxy running at `url`."""
    folder = tmp_path_factory.mktemp("oauth2-proxy")
    with grantry(folder, substituted(CONFIG, [(PRINTED_URL, url)])) as server, echo() as backend:
        pairs = [(ISSUER, server.url), (PRINTED_URL, url), ("127.0.0.1:3000", backend)]
        (folder / "proxy.cfg").write_text(substituted(SETTINGS, pairs))
        variables = environment(
            folder,
            OAUTH2_PROXY_CLIENT_SECRET=server.secret("client", "oauth2-proxy"),
            OAUTH2_PROXY_COOKIE_SECRET=secrets.token_hex(16),
        )
        command = [
            "oauth2-proxy",
            "--config=proxy.cfg",
            "--http-address=-",
            f"--https-address={url.removeprefix('https://')}",
            f"--tls-cert-file={certificate()}",
            f"--tls-key-file={certificate()}",
        ]
        with started(command, lambda: status_of(f"{url}/ping") == 200, cwd=folder, env=variables):
            yield server


def test_staff_reach_the_backend(server, url, browser):
    browser.visit(f"{url}/oauth2/start")
    sign_in(browser, server, "dana")
    headers = dict(browser.response.json()["headers"])
    assert headers["x-forwarded-email"] == "dana@example.com"
    assert headers["x-forwarded-groups"] == "developer,staff"


def test_another_user_does_not(server, url, browser):
    browser.visit(f"{url}/oauth2/start")
    sign_in(browser, server, "gus")
    assert browser.response.url.startswith(f"{url}/oauth2/callback")
    assert browser.response.status_code == 403
