"""Tests the recipes in which real Traefik and Caddy protect an API. Envoy is simulated from its docs."""

from functools import partial

import pytest
import requests
import yaml

from harness import cors
from harness.backend import echo
from harness.readme import free_ports, substituted
from harness.server import TIMEOUT
from page import recipe
from programs import environment, started, status_of
from provider import grantry
from simulated_client import code_flow, token_request

(CONFIG,) = recipe("Guarding an API")
CLIENTS = """
clients:
  - client_id: shop
    secret: {generate: true}
    api_key: {generate: true}
    grant_types: [client_credentials, authorization_code]
    redirect_uris: [https://app.example.com/callback]
    scopes: [orders:read]
  - {client_id: other, secret: {generate: true}, grant_types: [client_credentials]}
"""
CADDY_OPTIONS = """{
    admin off
    auto_https off
    persist_config off
    default_bind 127.0.0.1
}
"""
FORGED = {
    f"X{first}Auth{second}{name}": "mallory"
    for name in ["Client", "User", "Scope"]
    for first in "-_."
    for second in "-_."
}


def traefik(folder, port, addresses):
    (text,) = recipe("Traefik")
    (folder / "orders.yaml").write_text(substituted(text, [*addresses, ("api.example.com", "127.0.0.1")]))
    return [
        "traefik",
        "--global.checkNewVersion=false",
        "--global.sendAnonymousUsage=false",
        f"--entryPoints.web.address=127.0.0.1:{port}",
        "--providers.file.filename=orders.yaml",
    ]


def caddy(folder, port, addresses):
    (text,) = recipe("Caddy")
    site = substituted(text, [*addresses, ("api.example.com", f"http://127.0.0.1:{port}")])
    (folder / "Caddyfile").write_text(CADDY_OPTIONS + site)
    return ["caddy", "run", "--config", "Caddyfile"]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with grantry(tmp_path_factory.mktemp("grantry"), CONFIG + CLIENTS, tls=False) as server:
        yield server


@pytest.fixture(scope="module", params=[traefik, caddy])
def call(request, tmp_path_factory, server):
    """Calls the API through the proxy."""
    folder = tmp_path_factory.mktemp("proxy")
    (port,) = free_ports(1)
    url = f"http://127.0.0.1:{port}/orders"
    with echo() as backend:
        addresses = [("grantry:8080", server.url.removeprefix("http://")), ("orders:3000", backend)]
        command = request.param(folder, port, addresses)
        with started(command, lambda: status_of(url) == 401, cwd=folder, env=environment(folder)):
            yield partial(send, url)


def send(url, method="GET", **arguments):
    return requests.request(method, url, timeout=TIMEOUT, **arguments)


@pytest.fixture(scope="module")
def token(server):
    """A client's own token, without a user."""
    form = {"grant_type": "client_credentials", "scope": "orders:read"}
    return token_request(server.discovery(), "shop", server.secret("client", "shop"), form)["access_token"]


@pytest.fixture(scope="module")
def users_token(server):
    secret = server.secret("client", "shop")
    return code_flow(server, "dana", "shop", f"{cors.PAGE}/callback", ["orders:read"], secret)["access_token"]


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def identity_headers(response):
    """Returns the headers that identified the caller to the backend, named as CGI would read them."""
    assert response.status_code == 200, response.text
    headers = [(name.replace("_", "-"), value) for name, value in response.json()["headers"]]
    names = ("x-auth-", "authorization", "clientid")
    return sorted((name, value) for name, value in headers if name.startswith(names))


def identity(user):
    return [("x-auth-client", "shop"), ("x-auth-scope", "orders:read"), ("x-auth-user", user)]


@pytest.mark.parametrize("headers", [{}, FORGED, {"clientid": "shop"}, bearer("wrong")])
def test_a_caller_without_credentials_is_challenged(call, headers):
    response = call(headers=headers)
    assert response.status_code == 401
    assert response.headers["WWW-Authenticate"].startswith("Bearer ")


def test_a_token_for_another_api_is_refused(call, server):
    assert call(headers=bearer(server.token("other"))).status_code == 401


@pytest.mark.parametrize(
    "sent",
    [{}, FORGED, FORGED | {"Connection": "X-Auth-Client, X-Auth-User, X-Auth-Scope"}],
    ids=["plain", "forged", "named as hop-by-hop"],
)
class TestTheBackendGetsOnlyGrantrysIdentityHeaders:
    def test_with_a_users_token(self, call, users_token, sent):
        assert identity_headers(call(headers=sent | bearer(users_token))) == identity("dana")

    def test_with_a_clients_token(self, call, token, sent):
        assert identity_headers(call(headers=sent | bearer(token))) == identity("-")

    def test_with_a_key(self, call, server, sent):
        assert identity_headers(
            call(headers=sent | {"clientid": server.secret("api-key", "shop")})
        ) == identity("-")


def test_a_post_keeps_its_query_and_its_body(call, token):
    seen = call("POST", headers=bearer(token), params={"page": 2}, data={"item": "tea"}).json()
    assert seen["path"] == "/orders?page=2"
    assert seen["body"] == "item=tea"


class TestAPageOnAnotherOrigin(cors.Checks):
    pass


def test_envoys_check_gets_what_it_needs_and_gives_what_is_passed_on(server, users_token):
    (text,) = recipe("Envoy")
    filters = {one["name"]: one["typed_config"] for one in yaml.safe_load(text)["http_filters"]}
    assert list(filters) == [f"envoy.filters.http.{name}" for name in ["cors", "ext_authz", "router"]]
    settings = filters["envoy.filters.http.ext_authz"]
    service = settings["http_service"]
    # Envoy sends the first two by itself, with the call's method and path and no body.
    allowed = {"host", "authorization"} | {one["exact"] for one in settings["allowed_headers"]["patterns"]}
    upstream = [
        one["exact"] for one in service["authorization_response"]["allowed_upstream_headers"]["patterns"]
    ]

    key = {"clientid": server.secret("api-key", "shop")}
    for credentials, user in [(key, "-"), (bearer(users_token), "dana")]:
        sent = credentials | FORGED | {"Host": "api.example.com"}
        headers = {name: value for name, value in sent.items() if name.lower() in allowed}
        answer = send(f"{server.url}{service['path_prefix']}/orders/7?page=2", "POST", headers=headers)
        assert answer.status_code == 200, answer.text
        assert sorted((name, answer.headers[name]) for name in upstream) == identity(user)
