"""A signed-in user who has approved the client `app`."""

import base64
import hashlib
import secrets
from urllib.parse import urlencode

from harness.browser import Browser
from harness.client import Client, Reply
from support import fixtures
from support.grantry import Grantry

_VERIFIER = secrets.token_urlsafe(32)
_REQUEST = {
    "response_type": "code",
    "client_id": fixtures.APP,
    "redirect_uri": fixtures.CALLBACK,
    "scope": f"openid {fixtures.SCOPE}",
    "state": secrets.token_urlsafe(16),
    "code_challenge": base64.urlsafe_b64encode(hashlib.sha256(_VERIFIER.encode()).digest()).decode()[:43],
    "code_challenge_method": "S256",
}
AUTHORIZATION = f"/authorize?{urlencode(_REQUEST)}"
REDEMPTION = {
    "grant_type": "authorization_code",
    "redirect_uri": fixtures.CALLBACK,
    "code_verifier": _VERIFIER,
}


class User:
    def __init__(self, server: Grantry, username: str, password: str = fixtures.SECRET) -> None:
        self._server, self._client = server, Client(server.port)
        self._browser = Browser(self._client, server.origin)
        self._browser.open_url(AUTHORIZATION)
        self._browser.submit(username=username, password=password)
        if "Location" not in self._browser.page.headers:
            self._browser.submit(decision="allow")
        self._client.close()

    def cookie(self) -> dict[str, str]:
        latest = dict(self._browser.cookie_history)
        return {"Cookie": "; ".join(f"{name}={value}" for name, value in latest.items())}

    def authorize(self) -> Reply:
        """Goes through the code flow, and returns the token response of the new grant."""
        self._browser.open_url(AUTHORIZATION)
        form = REDEMPTION | {"code": self._browser.callback()["code"]}
        reply = self._client.post("/token", form, self._server.credentials(fixtures.APP)).ok()
        # The server may close the connection as idle before its next use.
        self._client.close()
        return reply
