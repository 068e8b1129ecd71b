"""Goes through every flow for the run `leaks`, and collects each secret that is sent or received."""

import base64
import hashlib
import secrets
import time
from typing import Any
from urllib.parse import urlencode

import jwt

from harness import fixtures, plugin
from harness.browser import Browser
from harness.client import Reply, basic, bearer
from harness.server import MASTER_KEY, Server

_CALLBACK = "https://app.example.com/callback"
_DEVICE_GRANT = "urn:ietf:params:oauth:grant-type:device_code"
_SECRET_FIELDS = {
    *("access_token", "refresh_token", "id_token", "device_code", "user_code"),
    *("client_secret", "clientSecret", "registration_access_token"),
}
_VARIABLES = ("WEB", "SIGNER", "API_KEY", "ROOT", "PLUGIN_KEY", "REGISTRATION", "METRICS")

SETTINGS = {
    "registration": {"mode": "token", "initial_tokens": [{"env": "REGISTRATION"}]},
    "metrics": {"token": {"env": "METRICS"}},
}
DECLARATIONS = {
    "plugins": [plugin.declaration()],
    "users": [{"username": "root", "password": {"env": "ROOT"}, "roles": ["admin"]}],
    "clients": [
        {
            "client_id": "web",
            "secret": {"env": "WEB"},
            "api_key": {"env": "API_KEY"},
            "grant_types": ["authorization_code", "refresh_token", _DEVICE_GRANT, plugin.GRANT_TYPE],
            "redirect_uris": [_CALLBACK],
            "post_logout_redirect_uris": [_CALLBACK],
            "scopes": ["openid", "profile", "read"],
        },
        {
            "client_id": "signer",
            "secret": {"env": "SIGNER"},
            "token_endpoint_auth_method": "client_secret_jwt",
            "grant_types": ["client_credentials"],
            "scopes": ["read"],
        },
        {"client_id": "generated", "secret": {"generate": True}, "grant_types": ["client_credentials"]},
    ],
}


class Flows:
    def __init__(self, server: Server) -> None:
        """Adds secrets to the server's environment, so it must be called before the server starts."""
        self._server, self._client = server, server.client()
        self._issuer = f"http://127.0.0.1:{server.port}"
        self._browser = Browser(self._client, self._issuer)
        # The values contain characters that URL encoding changes.
        self.variables = {name: f"{secrets.token_urlsafe(24)}/={secrets.token_hex(4)}" for name in _VARIABLES}
        self.variables |= {name: secrets.token_urlsafe(32) for name in ("REGISTRATION", "METRICS")}
        server.environment |= self.variables
        self._web = basic("web", self.variables["WEB"])
        # Maps each secret to its description.
        self.secrets = {value: name for name, value in (self.variables | fixtures.environment()).items()}
        self.secrets[MASTER_KEY] = "the master key"

    def run_all(self) -> None:
        self._services()
        self._users()
        self._device()
        self._management()
        self._invalid_requests()
        self._commands()
        self._sign_out()
        self.secrets |= {value: f"the cookie {name}" for name, value in self._browser.cookie_history}

    def _note(self, name: str, value: str) -> str:
        self.secrets.setdefault(value, name)
        return value

    def _note_secrets_in(self, reply: Reply) -> Any:
        document = reply.ok().json()
        for name in _SECRET_FIELDS & set(document):
            self._note(name, document[name])
        return document

    def _token(self, headers: dict[str, str], **form: str) -> Any:
        return self._note_secrets_in(self._client.post("/token", form, headers))

    def _services(self) -> None:
        client = self._client
        for name in ("jwt", "opaque"):
            token = self._note_secrets_in(fixtures.token(client, name))["access_token"]
            fixtures.introspect(client, name, token).ok()
            client.get("/gateway/check/api", bearer(token)).ok()
            client.get(f"/oauth2/tokeninfo?access_token={token}").ok()
            fixtures.revoke(client, name, token).ok()
        self._token(
            {}, grant_type="client_credentials", client_id="jwt", client_secret=fixtures.SECRETS["jwt"]
        )
        claims = {"iss": "signer", "sub": "signer", "aud": self._issuer, "exp": int(time.time()) + 60}
        assertion = jwt.encode(claims | {"jti": secrets.token_hex(8)}, self.variables["SIGNER"], "HS256")
        self._token(
            {},
            grant_type="client_credentials",
            client_assertion_type="urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
            client_assertion=self._note("a client assertion", assertion),
        )
        self._token(self._web, grant_type=plugin.GRANT_TYPE, key=self.variables["PLUGIN_KEY"], scope="read")
        api_key = {"clientid": self.variables["API_KEY"]}
        client.get("/gateway/check/api", api_key).ok()
        client.get("/gateway/check/api", api_key | basic("alice", fixtures.PASSWORD)).ok()

    def _users(self) -> None:
        browser, verifier = self._browser, self._note("a PKCE verifier", secrets.token_urlsafe(32))
        challenge = base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).rstrip(b"=").decode()
        request = {"client_id": "web", "response_type": "code", "redirect_uri": _CALLBACK}
        request |= {"scope": "openid profile", "code_challenge": challenge, "code_challenge_method": "S256"}

        def redemption() -> dict[str, str]:
            code = self._note("a code", browser.callback()["code"])
            form = {"grant_type": "authorization_code", "redirect_uri": _CALLBACK}
            return form | {"code": code, "code_verifier": verifier}

        browser.open_url("/authorize", request)
        browser.submit(username=fixtures.PASSWORD, password="alice")
        browser.submit(username="alice", password=self._note("a wrong password", secrets.token_urlsafe(12)))
        browser.submit(username="alice", password=fixtures.PASSWORD)
        browser.submit(decision="allow")
        tokens = self._token(self._web, **redemption())
        self._id_token = tokens["id_token"]
        self._client.get("/userinfo", bearer(tokens["access_token"])).ok()
        self._token(self._web, grant_type="refresh_token", refresh_token=tokens["refresh_token"])

        pushed = self._client.post("/par", request, self._web).ok()["request_uri"]
        self._note("a request_uri", pushed.rpartition(":")[2])
        browser.open_url("/authorize", {"client_id": "web", "request_uri": pushed})
        self._token(self._web, **redemption())
        self._expect_refused("a code again", self._client.post("/token", redemption(), self._web))
        # Leave one unredeemed code in the database.
        browser.open_url("/authorize", request)
        redemption()

        first = self._note_secrets_in(fixtures.sign_in(self._client, scope="openid read"))["refresh_token"]
        second = self._note_secrets_in(fixtures.refresh(self._client, first))["refresh_token"]
        fixtures.revoke(self._client, "app", second).ok()
        self._expect_refused("a spent refresh token", fixtures.refresh(self._client, first))

    def _device(self) -> None:
        device = self._note_secrets_in(
            self._client.post("/device_authorization", {"scope": "openid"}, self._web)
        )
        self._note("user_code", device["user_code"].replace("-", ""))
        self._browser.open_url(device["verification_uri"])
        self._browser.submit(user_code=device["user_code"])
        self._browser.submit(decision="allow")
        self._token(self._web, grant_type=_DEVICE_GRANT, device_code=device["device_code"])

    def _management(self) -> None:
        call, root = self._client.call, basic("root", self.variables["ROOT"])
        token = self._token(
            fixtures.credentials("ops"), grant_type="client_credentials", scope="grantry.admin"
        )
        self.admin = bearer(token["access_token"])
        document = {"grantTypes": ["client_credentials"], "scope": ["read"], "generateSecret": True}
        created = self._note_secrets_in(call("POST", "/api/clients", document, self.admin))
        created["clientSecret"] = secrets.token_urlsafe(32)
        self._note_secrets_in(call("PUT", f"/api/clients/{created['id']}", created, self.admin))
        self._token(basic(created["clientId"], created["clientSecret"]), grant_type="client_credentials")

        call("POST", "/management/scope", {"scope": "managed"}, root).ok()
        self._note_secrets_in(
            call("POST", "/management/clients", {"client_name": "m", "scope": "managed"}, root)
        )
        created = self._note_secrets_in(call("PATCH", "/management/clients/m", None, root))
        credentials = basic(created["client_id"], created["client_secret"])
        self._note_secrets_in(
            self._client.post("/management/token", {"grant_type": "client_credentials"}, credentials)
        )

        initial = bearer(self.variables["REGISTRATION"])
        created = self._note_secrets_in(call("POST", "/register", {"redirect_uris": [_CALLBACK]}, initial))
        path = created["registration_client_uri"].removeprefix(self._issuer)
        self._note_secrets_in(self._client.get(path, bearer(created["registration_access_token"])))

        self.export = self._client.get("/api/data", self.admin).ok()
        call("POST", "/api/data", self.export.json(), self.admin).ok()

    def _invalid_requests(self) -> None:
        """Sends secrets in the wrong places, where error logging could record them."""
        client, secret, grant = self._client, fixtures.SECRETS["jwt"], {"grant_type": "client_credentials"}
        wrong = self._note("a wrong secret", secrets.token_urlsafe(32))
        token = self._note_secrets_in(fixtures.token(client, "opaque"))["access_token"]
        query = urlencode(grant | {"client_id": "jwt", "client_secret": secret})
        replies = {
            "a wrong secret": client.post("/token", grant, basic("jwt", wrong)),
            "another's secret": client.post("/token", grant, basic("opaque", secret)),
            "id and secret swapped": client.post("/token", grant, basic(secret, "jwt")),
            "the same in the body": client.post(
                "/token", grant | {"client_id": secret, "client_secret": "jwt"}
            ),
            "a secret as client_id": client.get(f"/authorize?client_id={secret}&response_type=code"),
            "a secret in the query": client.post(f"/token?{query}", {}),
            "the same by GET": client.get(f"/token?{query}"),
            "a secret in JSON": client.call("POST", "/token", grant | {"client_secret": secret}, {}),
            "a secret without a scheme": client.post("/token", grant, {"Authorization": secret}),
            "Basic that is not encoded": client.post(
                "/token", grant, {"Authorization": f"Basic jwt:{secret}"}
            ),
            "a secret as a token": client.get("/userinfo", bearer(secret)),
            "a secret as an API key": client.get("/gateway/check/api", {"clientid": secret}),
            "a token as a refresh token": fixtures.refresh(client, token),
            "a token in the path": client.get(f"/userinfo/{token}"),
            "a token as an item's id": client.get(f"/api/tokens/access/{token}", self.admin),
            "a password as username": fixtures.sign_in(client, fixtures.PASSWORD, "alice"),
            "the same by Basic": client.get("/management/clients", basic(self.variables["ROOT"], "root")),
            "a secret in the wrong field": client.call(
                "POST", "/api/clients", {"requireAuthTime": secret}, self.admin
            ),
            "a wrong plugin key": client.post(
                "/token", {"grant_type": plugin.GRANT_TYPE, "key": wrong}, self._web
            ),
            "a wrong metrics token": client.get("/metrics", bearer(wrong)),
        }
        for case, reply in replies.items():
            self._expect_refused(case, reply)

    def _expect_refused(self, case: str, reply: Reply) -> None:
        if not 400 <= reply.status < 500:
            raise RuntimeError(f"{case} was not refused: {reply}")

    def _commands(self) -> None:
        command = self._server.command
        generated = self._note("a generated secret", command("secret", "show", "client", "generated").strip())
        command("export")
        command("keys", "rotate", "--now")
        time.sleep(1.5)
        self._token(basic("generated", generated), grant_type="client_credentials")

    def _sign_out(self) -> None:
        self._browser.open_url(
            "/logout", {"id_token_hint": self._id_token, "post_logout_redirect_uri": _CALLBACK}
        )
        if self._browser.page.headers["Location"] != _CALLBACK:
            raise RuntimeError(f"the logout failed: {self._browser.page}")
