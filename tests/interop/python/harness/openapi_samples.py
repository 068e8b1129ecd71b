"""Builds a valid request for each operation of the OpenAPI document.

Random input seldom gets past a 400 or a 404, so it would leave the success responses unchecked.
"""

import itertools
from dataclasses import dataclass, field
from urllib.parse import parse_qs, urlencode, urlsplit

import requests

from harness.browser import Browser
from harness.server import TIMEOUT

CALLBACK = "https://app.example.com/callback"
DEVICE_GRANT = "urn:ietf:params:oauth:grant-type:device_code"
CONFIG = f"""
server:
  registration: {{mode: open}}
  limits: {{registrations: 100000, failed_passwords: 100000, failed_passwords_per_address: 100000}}
scopes:
  - {{name: notes, dynamic_registration: true}}
apis:
  - {{name: notes, scopes: [notes]}}
users:
  - {{username: carol, password: {{generate: true}}}}
  - {{username: dave, password: {{generate: true}}}}
clients:
  - client_id: caller
    secret: {{generate: true}}
    grant_types: [client_credentials, authorization_code]
    redirect_uris: ["{CALLBACK}"]
    scopes: [grantry.admin, grantry.account]
  - client_id: app
    secret: {{generate: true}}
    grant_types:
      [authorization_code, refresh_token, client_credentials, password, "{DEVICE_GRANT}"]
    redirect_uris: ["{CALLBACK}"]
    scopes: [openid, notes]
    grant_attributes: [{{name: device, value: phone}}, {{name: pin, value: "1234", sensitive: true}}]
"""
GRANTS = ("/mga/sps/mga/user/mgmt/grant", "/api/grants")


@dataclass(frozen=True)
class Sample:
    # None for the caller's own token.
    authorization: str | None = None
    target: object = None
    body: dict = field(default_factory=dict)


class Samples:
    def __init__(self, server):
        self.url = server.url
        self.secrets = {name: server.secret("client", name) for name in ["caller", "app"]}
        self.password = server.secret("user", "carol")
        self.numbers = itertools.count()

    def admin(self):
        return self._bearer("caller", grant_type="client_credentials", scope="grantry.admin")

    def user(self):
        return self._consent("caller", "grantry.account")

    def make(self, path):
        """Returns a sample for `path` on a new object, so that no operation depends on another's result."""
        name = f"sample-{next(self.numbers)}"
        collection, has_target, _ = path.partition("/{")
        if collection in ["/register", "/resource"]:
            body = {"client_name": name, "scope": "notes"}
            body |= {"redirect_uris": [CALLBACK]} if collection == "/register" else {}
            if not has_target:
                return Sample(body=body)
            created = self._send("POST", collection, json=body)
            authorization = f"Bearer {created['registration_access_token']}"
            return Sample(authorization, created["client_id"], body | {"client_id": created["client_id"]})
        if collection in ["/api/tokens/inspect", "/api/tokens/revoke"]:
            return Sample(body={"token": self.app_token().removeprefix("Bearer ")})
        if collection == "/api/users":
            return Sample(target="dave")
        if collection == "/api/applications":
            self._consent("app", "openid notes")
            return Sample(target="app")
        if collection == "/api/sessions":
            return Sample(target=self._send("GET", collection, self.user())[0]["sid"])
        if collection.endswith("/token"):
            return Sample(self._basic("app"), body={"grant_type": "client_credentials", "scope": "notes"})
        if collection.endswith(("/revoke", "/introspect")):
            return Sample(self._basic("app"), body={"token": self.app_token().removeprefix("Bearer ")})
        if collection == "/device_authorization":
            return Sample(self._basic("app"), body={"scope": "notes"})
        if collection == "/par":
            body = {"client_id": "app", "response_type": "code", "redirect_uri": CALLBACK, "scope": "notes"}
            return Sample(self._basic("app"), body=body)
        if collection in ["/userinfo", "/oauth2/tokeninfo", "/gateway/check"]:
            return Sample(self.app_token(), "notes")
        if collection in ["/api/approved", "/api/tokens/access", "/api/tokens/refresh", *GRANTS]:
            return Sample(target=self._id_from_consent(collection), body={"isEnabled": True})
        collection = "/api/scopes" if collection == "/api/scope" else collection
        body = self._declaration(collection, name)
        if not has_target:
            return Sample(body=body)
        created = self._as_admin("POST", collection, json=body)
        return Sample(target=created.get("object", created).get("id", name), body=body)

    def app_token(self):
        login = {"username": "carol", "password": self.password}
        return self._bearer("app", grant_type="password", scope="openid notes", **login)

    def _declaration(self, collection, name):
        if collection in ["/api/whitelist", "/api/config/whitelists"]:
            self._as_admin("POST", "/api/clients", json=self._declaration("/api/clients", name))
        return {
            "/api/blacklist": {"uri": f"https://{name}.example.com/"},
            "/api/clients": {"clientId": name, "generateSecret": True, "redirectUris": [CALLBACK]},
            "/api/config/blacklists": {"uri": f"https://{name}.example.com/"},
            "/api/config/clients": {"client_id": name, "secret": {"generate": True}},
            "/api/config/scopes": {"name": name},
            "/api/config/whitelists": {"client_id": name, "allowed_scopes": ["openid"]},
            "/api/data": {"mitreid-connect-1.3": {"systemScopes": [{"value": name}]}},
            "/api/scopes": {"value": name},
            "/api/whitelist": {"clientId": name, "allowedScopes": ["openid"]},
            "/management/clients": {"client_name": name, "scope": "notes"},
            "/management/scope": {"scope": name},
        }.get(collection, {})

    def _id_from_consent(self, collection):
        """Gives consent to `app`, and returns the id of the resulting item in `collection`."""
        self._consent("app", "openid notes")
        listed = self._send("GET", collection, self.user())
        listed = listed["grants"] if collection in GRANTS else listed
        return [item["id"] for item in listed if item["clientId"] == "app"][-1]

    def _consent(self, client_id, scope):
        query = {"client_id": client_id, "response_type": "code", "scope": scope, "prompt": "consent"}
        with Browser() as browser:
            browser.visit(f"{self.url}/authorize?{urlencode(query | {'redirect_uri': CALLBACK})}")
            browser.log_in("carol", self.password)
            # Nothing serves the callback.
            browser.get_redirect_target = lambda _: None
            browser.press("Allow")
            [code] = parse_qs(urlsplit(browser.response.headers["Location"]).query)["code"]
        return self._bearer(client_id, grant_type="authorization_code", code=code, redirect_uri=CALLBACK)

    def _basic(self, client_id):
        request = requests.Request("POST", self.url, auth=(client_id, self.secrets[client_id]))
        return request.prepare().headers["Authorization"]

    def _bearer(self, client_id, **form):
        return "Bearer " + self._send("POST", "/token", self._basic(client_id), data=form)["access_token"]

    def _as_admin(self, method, path, **content):
        return self._send(method, path, self.admin(), **content)

    def _send(self, method, path, authorization=None, **content):
        headers = {"Authorization": authorization}
        response = requests.request(method, self.url + path, headers=headers, timeout=TIMEOUT, **content)
        assert response.ok, f"{method} {path}: {response.text}"
        return response.json()
