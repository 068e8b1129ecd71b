"""Tests examples/gateway/nginx.conf with real nginx, started by the command in the example's README."""

import shlex
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass

import pytest
import requests

from harness import cors
from harness.backend import echo
from harness.dpop import Key
from harness.readme import blocks, free_ports, substituted
from harness.server import BINARY, CHECKOUT, TIMEOUT, Server, eventually, serving

EXAMPLE = CHECKOUT / "examples/gateway"
SERVE, NGINX, CALLS, OUTPUT = blocks(EXAMPLE)
ALL_SCOPES = "orders:read orders:ship"
FORGED = {"X-Auth-User": "mallory", "X-Auth-Client": "mallory", "X-Auth-Scope": "everything"}


@dataclass(frozen=True)
class Gateway:
    url: str
    server: Server

    def call(self, method="GET", **arguments):
        return requests.request(method, f"{self.url}/orders", timeout=TIMEOUT, **arguments)

    def as_shop(self, path, headers=None, **form):
        auth = ("shop", self.server.secret("client", "shop"))
        response = requests.post(
            self.server.url + path, auth=auth, headers=headers, data=form, timeout=TIMEOUT
        )
        assert response.status_code == 200, response.text
        return response

    def token(self, scope="orders:read"):
        return self.as_shop("/token", grant_type="client_credentials", scope=scope).json()["access_token"]

    def bound_token(self, key, nonce=None):
        proof = {"DPoP": key.proof("POST", f"{self.server.url}/token", nonce=nonce)}
        reply = self.as_shop("/token", proof, grant_type="client_credentials", scope="orders:read").json()
        assert reply["token_type"] == "DPoP"
        return reply["access_token"]

    def key(self):
        return {"clientid": self.server.secret("api-key", "shop")}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@contextmanager
def nginx(folder, server, backend=None):
    port, example_backend_port = free_ports(2)
    backend = backend or f"127.0.0.1:{example_backend_port}"
    pairs = [
        ("listen 127.0.0.1:8000", f"listen 127.0.0.1:{port}"),
        ("listen 127.0.0.1:8001;", f"listen 127.0.0.1:{example_backend_port};"),
        ("http://127.0.0.1:8001;", f"http://{backend};"),
        ("http://127.0.0.1:8080/", f"{server.url}/"),
    ]
    (folder / "nginx.conf").write_text(substituted((EXAMPLE / "nginx.conf").read_text(), pairs))
    with subprocess.Popen(["sh", "-c", f"exec {NGINX}"], cwd=folder) as process:

        def started():
            assert process.poll() is None, "nginx did not start"
            # nginx writes this file once its ports are open.
            return (folder / "nginx.pid").exists()

        try:
            eventually(started)
            yield Gateway(f"http://127.0.0.1:{port}", server)
        finally:
            # SIGKILL would leave nginx's worker process running.
            process.terminate()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    assert SERVE == "../../target/debug/grantry serve\n"
    with serving(tmp_path_factory.mktemp("gateway"), config=EXAMPLE / "config") as server:
        yield server


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, server):
    """A gateway whose backend echoes the body and every header, unlike the example's backend."""
    with echo() as backend, nginx(tmp_path_factory.mktemp("nginx"), server, backend) as gateway:
        yield gateway


def identity_headers(response):
    """Returns the headers that identified the caller to the backend."""
    assert response.status_code == 200, response.text
    names = ("x-auth-", "authorization", "clientid", "dpop")
    return sorted((name, value) for name, value in response.json()["headers"] if name.startswith(names))


def assert_challenge(response, scheme, error):
    assert response.status_code == 401
    assert response.headers["WWW-Authenticate"].startswith(f"{scheme} ")
    assert f'error="{error}"' in response.headers["WWW-Authenticate"]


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
def test_a_caller_without_credentials_is_challenged(gateway, headers):
    response = gateway.call(headers=headers)
    assert response.status_code == 401
    assert response.headers["WWW-Authenticate"].startswith("Bearer ")


def test_a_wrong_password_is_refused_despite_a_valid_key(gateway):
    assert gateway.call(headers=gateway.key(), auth=("alice", "wrong")).status_code == 401


def test_a_token_without_the_scope_is_forbidden(gateway):
    assert gateway.call(headers=bearer(gateway.token("orders:ship"))).status_code == 403


@pytest.mark.parametrize("sent", [{}, FORGED], ids=["plain", "forged"])
class TestTheBackendGetsOnlyGrantrysIdentityHeaders:
    def test_with_a_token(self, gateway, sent):
        response = gateway.call(headers=sent | bearer(gateway.token()))
        assert identity_headers(response) == [
            ("x-auth-client", "shop"),
            ("x-auth-scope", "orders:read"),
            ("x-auth-user", "-"),
        ]

    def test_with_a_key(self, gateway, sent):
        response = gateway.call(headers=sent | gateway.key())
        assert identity_headers(response) == [
            ("x-auth-client", "shop"),
            ("x-auth-scope", ALL_SCOPES),
            ("x-auth-user", "-"),
        ]

    def test_with_a_key_and_a_password(self, gateway, sent):
        login = ("alice", gateway.server.secret("user", "alice"))
        response = gateway.call(headers=sent | gateway.key(), auth=login)
        expected = [("x-auth-client", "shop"), ("x-auth-scope", ALL_SCOPES), ("x-auth-user", "alice")]
        assert identity_headers(response) == expected


def test_a_post_keeps_its_body(gateway):
    response = gateway.call("POST", headers=bearer(gateway.token()), data={"item": "tea"})
    assert ("x-auth-client", "shop") in identity_headers(response)
    assert (response.json()["method"], response.json()["body"]) == ("POST", "item=tea")


def test_a_revoked_token_is_refused_at_once(gateway):
    token = gateway.token()
    assert gateway.call(headers=bearer(token)).status_code == 200
    gateway.as_shop("/revoke", token=token)
    assert_challenge(gateway.call(headers=bearer(token)), "Bearer", "invalid_token")


class TestAPageOnAnotherOrigin(cors.Checks):
    @pytest.fixture
    def call(self, gateway):
        return gateway.call

    @pytest.fixture
    def token(self, gateway):
        return gateway.token()

    def test_may_send_a_proof_and_read_the_nonce(self, call):
        assert "dpop" in cors.listed(call("OPTIONS", headers=cors.PREFLIGHT), "Allow-Headers")
        assert "dpop-nonce" in cors.listed(call(headers={"Origin": cors.PAGE}), "Expose-Headers")


class TestABoundToken:
    @pytest.fixture
    def key(self):
        return Key()

    @pytest.fixture
    def token(self, gateway, key):
        return gateway.bound_token(key)

    @pytest.mark.parametrize("method", ["GET", "POST"])
    def test_passes_once_with_each_proof(self, gateway, key, token, method):
        headers = key.headers(method, f"{gateway.url}/orders", token)
        response = gateway.call(method, headers=FORGED | headers, params={"page": 2})
        assert identity_headers(response) == [
            ("x-auth-client", "shop"),
            ("x-auth-scope", "orders:read"),
            ("x-auth-user", "-"),
        ]
        assert_challenge(gateway.call(method, headers=headers), "DPoP", "invalid_dpop_proof")

    def test_is_refused_as_a_bearer_token(self, gateway, token):
        assert_challenge(gateway.call(headers=bearer(token)), "Bearer", "invalid_token")

    def test_is_refused_with_another_key(self, gateway, token):
        response = gateway.call(headers=Key().headers("GET", f"{gateway.url}/orders", token))
        assert_challenge(response, "DPoP", "invalid_token")

    @pytest.mark.parametrize(
        ("method", "url", "forged"),
        [
            ("DELETE", "http://{host}/orders", {"X-Forwarded-Method": "DELETE"}),
            ("GET", "https://{host}/orders", {"X-Forwarded-Proto": "https"}),
            ("GET", "http://other.example.com/orders", {"X-Forwarded-Host": "other.example.com"}),
            ("GET", "http://127.0.0.1:1/orders", {"Host": "127.0.0.1:1"}),
            ("GET", "http://{host}/other", {"X-Forwarded-Uri": "/other"}),
        ],
        ids=["method", "scheme", "host", "port", "path"],
    )
    def test_needs_a_proof_for_the_same_method_and_url(self, gateway, key, token, method, url, forged):
        headers = key.headers(method, url.format(host=gateway.url.removeprefix("http://")), token)
        assert_challenge(gateway.call(headers=headers | forged), "DPoP", "invalid_dpop_proof")

    def test_is_refused_for_another_host(self, gateway, key, token):
        headers = key.headers("GET", "http://other.example.com/orders", token)
        assert gateway.call(headers=headers | {"Host": "other.example.com"}).status_code == 421


def test_the_nonce_reaches_the_caller(tmp_path, monkeypatch):
    monkeypatch.setenv("GRANTRY_SERVER__DPOP__REQUIRE_NONCE", "true")
    key = Key()
    with serving(tmp_path, config=EXAMPLE / "config") as server, nginx(tmp_path, server) as gateway:
        endpoint, url = f"{server.url}/token", f"{gateway.url}/orders"
        asked = requests.post(endpoint, headers={"DPoP": key.proof("POST", endpoint)}, timeout=TIMEOUT)
        token = gateway.bound_token(key, asked.headers["DPoP-Nonce"])

        refused = gateway.call(headers=key.headers("GET", url, token))
        assert_challenge(refused, "DPoP", "use_dpop_nonce")
        admitted = gateway.call(headers=key.headers("GET", url, token, refused.headers["DPoP-Nonce"]))
        assert admitted.text == "client=shop user=- scope=orders:read\n"
        assert admitted.headers["DPoP-Nonce"]
