"""Real nginx on examples/gateway/nginx.conf, started by the command of the example's README."""

import json
import re
import shlex
import socket
import subprocess
import threading
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import requests

from server import BINARY, CHECKOUT, TIMEOUT, Server, eventually, serving

EXAMPLE = CHECKOUT / "examples/gateway"
SERVE, NGINX, CALLS, OUTPUT = re.findall(r"```\w+\n(.*?)```", (EXAMPLE / "README.md").read_text(), re.DOTALL)
ALL_SCOPES = "orders:read orders:ship"
FORGED = {"X-Auth-User": "mallory", "X-Auth-Client": "mallory", "X-Auth-Scope": "everything"}


class Echo(BaseHTTPRequestHandler):
    """Unlike the example's stand-in, it shows the body and every header."""

    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        headers = [(name.lower(), value) for name, value in self.headers.items()]
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps({"method": self.command, "headers": headers, "body": body}).encode())

    do_POST = do_GET


@dataclass(frozen=True)
class Gateway:
    url: str
    server: Server

    def call(self, method="GET", **arguments):
        return requests.request(method, f"{self.url}/orders", timeout=TIMEOUT, **arguments)

    def as_shop(self, path, **form):
        auth = ("shop", self.server.secret("client", "shop"))
        response = requests.post(self.server.url + path, auth=auth, data=form, timeout=TIMEOUT)
        assert response.status_code == 200, response.text
        return response

    def token(self, scope="orders:read"):
        return self.as_shop("/token", grant_type="client_credentials", scope=scope).json()["access_token"]

    def key(self):
        return {"clientid": self.server.secret("api-key", "shop")}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def substituted(text, pairs):
    for printed, ours in pairs:
        assert printed in text
        text = text.replace(printed, ours)
    return text


def free_ports(count):
    """nginx cannot listen on port 0."""
    with ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in listeners]


@contextmanager
def nginx(folder, server, backend_port=None):
    port, stand_in = free_ports(2)
    pairs = [
        ("listen 127.0.0.1:8000;", f"listen 127.0.0.1:{port};"),
        ("listen 127.0.0.1:8001;", f"listen 127.0.0.1:{stand_in};"),
        ("http://127.0.0.1:8001;", f"http://127.0.0.1:{backend_port or stand_in};"),
        ("http://127.0.0.1:8080/", f"{server.url}/"),
    ]
    (folder / "nginx.conf").write_text(substituted((EXAMPLE / "nginx.conf").read_text(), pairs))
    with subprocess.Popen(["sh", "-c", f"exec {NGINX}"], cwd=folder) as process:

        def started():
            assert process.poll() is None, "nginx did not start"
            # It is written once the ports are open.
            return (folder / "nginx.pid").exists()

        try:
            eventually(started)
            yield Gateway(f"http://127.0.0.1:{port}", server)
        finally:
            # A kill would leave its worker running.
            process.terminate()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    assert SERVE == "../../target/debug/grantry serve\n"
    with serving(tmp_path_factory.mktemp("gateway"), config=EXAMPLE / "config") as server:
        yield server


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, server):
    with HTTPServer(("127.0.0.1", 0), Echo) as backend:
        threading.Thread(target=backend.serve_forever).start()
        try:
            with nginx(tmp_path_factory.mktemp("nginx"), server, backend.server_port) as gateway:
                yield gateway
        finally:
            backend.shutdown()


def told(response):
    """All that the backend learned of the caller."""
    assert response.status_code == 200, response.text
    names = ("x-auth-", "authorization", "clientid")
    return sorted((name, value) for name, value in response.json()["headers"] if name.startswith(names))


def test_the_readme_prints_what_it_says(tmp_path, server):
    with nginx(tmp_path, server) as gateway:
        pairs = [
            ("../../target/debug/grantry", shlex.quote(BINARY)),
            ("http://127.0.0.1:8080/", f"{server.url}/"),
            ("http://127.0.0.1:8000/", f"{gateway.url}/"),
        ]
        command = ["sh", "-ec", substituted(CALLS, pairs)]
        assert subprocess.check_output(command, cwd=server.folder, text=True, timeout=TIMEOUT) == OUTPUT


@pytest.mark.parametrize("headers", [{}, FORGED, {"clientid": "shop"}, bearer("wrong")])
def test_a_caller_without_proof_is_challenged(gateway, headers):
    response = gateway.call(headers=headers)
    assert response.status_code == 401
    assert response.headers["WWW-Authenticate"].startswith("Bearer ")


def test_a_wrong_password_is_not_saved_by_the_key(gateway):
    assert gateway.call(headers=gateway.key(), auth=("alice", "wrong")).status_code == 401


def test_a_token_without_the_scope_is_forbidden(gateway):
    assert gateway.call(headers=bearer(gateway.token("orders:ship"))).status_code == 403


@pytest.mark.parametrize("sent", [{}, FORGED], ids=["plain", "forged"])
class TestTheBackendHearsOnlyGrantry:
    def test_with_a_token(self, gateway, sent):
        response = gateway.call(headers=sent | bearer(gateway.token()))
        assert told(response) == [("x-auth-client", "shop"), ("x-auth-scope", "orders:read")]

    def test_with_a_key(self, gateway, sent):
        response = gateway.call(headers=sent | gateway.key())
        assert told(response) == [("x-auth-client", "shop"), ("x-auth-scope", ALL_SCOPES)]

    def test_with_a_key_and_a_password(self, gateway, sent):
        login = ("alice", gateway.server.secret("user", "alice"))
        response = gateway.call(headers=sent | gateway.key(), auth=login)
        expected = [("x-auth-client", "shop"), ("x-auth-scope", ALL_SCOPES), ("x-auth-user", "alice")]
        assert told(response) == expected


def test_a_post_keeps_its_body(gateway):
    response = gateway.call("POST", headers=bearer(gateway.token()), data={"item": "tea"})
    assert ("x-auth-client", "shop") in told(response)
    assert (response.json()["method"], response.json()["body"]) == ("POST", "item=tea")


def test_a_revoked_token_is_refused_at_once(gateway):
    token = gateway.token()
    assert gateway.call(headers=bearer(token)).status_code == 200
    gateway.as_shop("/revoke", token=token)
    response = gateway.call(headers=bearer(token))
    assert response.status_code == 401
    assert 'error="invalid_token"' in response.headers["WWW-Authenticate"]
