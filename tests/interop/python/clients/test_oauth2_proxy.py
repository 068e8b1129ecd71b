"""Tests oauth2-proxy with its generic `oidc` provider, in front of a backend that echoes its headers."""

import json
import os
import secrets
import socket
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import requests

from harness.server import TIMEOUT, eventually, serving

PROGRAM = os.environ["INTEROP_OAUTH2_PROXY"]
CONFIG = """
clients:
  - client_id: proxy
    secret: {generate: true}
    grant_types: [authorization_code, refresh_token]
    redirect_uris: [http://127.0.0.1/oauth2/callback]
    scopes: [openid, profile, email, groups]
    # Without grace, a refresh token that is sent twice fails the test at once.
    tokens: {refresh_grace: 0s}
users:
  - username: olga
    password: {generate: true}
    roles: [operators, staff]
    claims: {email: olga@example.com, email_verified: true}
  - username: nils
    password: {generate: true}
    claims: {email: nils@example.com, email_verified: true}
"""


class Echo(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(dict(self.headers)).encode())

    def log_message(self, *_):
        """Logs nothing, because the polling would bury the proxy's own log."""


@pytest.fixture(scope="module")
def backend():
    with ThreadingHTTPServer(("127.0.0.1", 0), Echo) as echo:
        threading.Thread(target=echo.serve_forever).start()
        yield f"http://127.0.0.1:{echo.server_port}"
        echo.shutdown()


@pytest.fixture
def server(tmp_path):
    with serving(tmp_path, CONFIG) as server:
        yield server


@pytest.fixture
def proxy(server, backend):
    secret = server.secret("client", "proxy")
    # oauth2-proxy does not report the port that it gets for port 0, so pass it a socket as systemd would.
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        activate = ["sh", "-c", 'LISTEN_PID=$$ LISTEN_FDS=1 exec "$@" 3<&0', "sh"]
        options = [
            "--http-address=fd:3",
            f"--upstream={backend}",
            "--provider=oidc",
            f"--oidc-issuer-url={server.url}",
            "--client-id=proxy",
            f"--client-secret={secret}",
            f"--redirect-url={url}/oauth2/callback",
            "--code-challenge-method=S256",
            "--insecure-oidc-skip-nonce=false",
            "--email-domain=*",
            "--allowed-group=operators",
            f"--cookie-secret={secrets.token_hex(16)}",
            "--cookie-secure=false",
            "--cookie-refresh=2s",
            "--pass-access-token",
            "--skip-provider-button",
            "--request-logging=false",
        ]
        process = subprocess.Popen([*activate, PROGRAM, *options], stdin=listener)
    with process:
        try:
            yield url
        finally:
            process.kill()


def sign_in(browser, server, proxy, username):
    browser.visit(f"{proxy}/reports?year=2030")
    assert "code_challenge_method=S256" in browser.response.history[0].headers["Location"]
    browser.log_in(username, server.secret("user", username))
    browser.press("Allow")


def forwarded(browser, name):
    assert browser.response.status_code == 200, browser.response.text
    return browser.response.json()[f"X-Forwarded-{name}"]


def userinfo(server, access_token):
    headers = {"Authorization": f"Bearer {access_token}"}
    return requests.get(server.discovery()["userinfo_endpoint"], headers=headers, timeout=TIMEOUT)


def visit_until_refreshed(browser, proxy):
    cookies = browser.cookies.get_dict()

    def refreshed():
        browser.visit(proxy)
        return browser.cookies.get_dict() != cookies

    eventually(refreshed)


def test_the_backend_sees_the_user(browser, server, proxy):
    sign_in(browser, server, proxy, "olga")
    assert browser.response.url == f"{proxy}/reports?year=2030"
    assert forwarded(browser, "User") == forwarded(browser, "Preferred-Username") == "olga"
    assert forwarded(browser, "Email") == "olga@example.com"
    assert forwarded(browser, "Groups") == "operators,staff"
    assert userinfo(server, forwarded(browser, "Access-Token")).json()["sub"] == "olga"


@pytest.mark.parametrize("username", ["alice", "nils"], ids=["another group", "no group"])
def test_a_user_outside_the_allowed_group_is_refused(browser, server, proxy, username):
    sign_in(browser, server, proxy, username)
    assert browser.response.url.startswith(f"{proxy}/oauth2/callback?code=")
    assert browser.response.status_code == 403
    assert "_oauth2_proxy" not in browser.cookies


def test_each_cookie_refresh_gets_new_tokens_and_the_current_groups(browser, server, proxy):
    sign_in(browser, server, proxy, "olga")
    tokens = {forwarded(browser, "Access-Token")}
    server.edit("extra.yaml", "[operators, staff]", "[auditors, operators]")
    for _ in range(2):
        visit_until_refreshed(browser, proxy)
        # A redirect would mean a silent new login, which gives new tokens too.
        assert browser.response.history == []
        assert forwarded(browser, "Groups") == "auditors,operators"
        tokens.add(forwarded(browser, "Access-Token"))
    assert len(tokens) == 3


def test_a_user_who_loses_the_group_is_refused_at_the_next_refresh(browser, server, proxy):
    sign_in(browser, server, proxy, "olga")
    assert forwarded(browser, "User") == "olga"
    server.edit("extra.yaml", "[operators, staff]", "[staff]")
    visit_until_refreshed(browser, proxy)
    assert browser.response.status_code == 403


def test_a_removed_user_is_out_when_the_id_token_expires(browser, server, proxy):
    # After a refused refresh, the proxy goes on for as long as its ID token is valid.
    server.edit("extra.yaml", "refresh_grace: 0s", "id_lifetime: 5s")
    sign_in(browser, server, proxy, "olga")
    assert forwarded(browser, "User") == "olga"
    server.edit("extra.yaml", "username: olga", "username: oscar")

    def sent_away():
        browser.visit(proxy)
        return browser.response.url.startswith(f"{server.url}/")

    eventually(sent_away)
    assert browser.text("label[for=password]") == "Password"


def test_an_old_cookie_replays_its_refresh_token_and_ends_the_grant(browser, server, proxy):
    sign_in(browser, server, proxy, "olga")
    old_cookies = browser.cookies.get_dict()
    visit_until_refreshed(browser, proxy)
    access_token = forwarded(browser, "Access-Token")
    assert userinfo(server, access_token).status_code == 200

    requests.get(proxy, cookies=old_cookies, allow_redirects=False, timeout=TIMEOUT)

    assert userinfo(server, access_token).status_code == 401
