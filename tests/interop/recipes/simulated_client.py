"""A client for the code flow with PKCE, which simulates the applications that cannot be installed."""

import base64
import hashlib
import secrets
from urllib.parse import parse_qs, urlencode, urlsplit

import requests

from harness.browser import Browser
from harness.server import TIMEOUT
from provider import sign_in


class BrowserUntilCallback(Browser):
    """Follows no redirect that leaves Grantry, since nothing listens there."""

    def __init__(self, issuer):
        super().__init__()
        self.issuer = issuer

    def get_redirect_target(self, response):
        target = super().get_redirect_target(response)
        if target and target.startswith(("/", f"{self.issuer}/")):
            return target
        return None


def code_flow(server, username, client_id, redirect_uri, scopes, secret=None, endpoints=None):
    """Signs a user in, and returns the token response. `endpoints` replaces the discovery document."""
    endpoints = endpoints or server.discovery()
    verifier = secrets.token_urlsafe(32)
    challenge = base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).rstrip(b"=")
    query = {
        "response_type": "code",
        "client_id": client_id,
        "redirect_uri": redirect_uri,
        "scope": " ".join(scopes),
        "state": secrets.token_urlsafe(),
        "code_challenge": challenge,
        "code_challenge_method": "S256",
    }
    with BrowserUntilCallback(server.url) as browser:
        browser.visit(f"{endpoints['authorization_endpoint']}?{urlencode(query)}")
        sign_in(browser, server, username)
        callback = browser.response.headers["Location"]
    assert callback.startswith(redirect_uri)
    (code,) = parse_qs(urlsplit(callback).query)["code"]
    form = {"grant_type": "authorization_code", "code": code, "redirect_uri": redirect_uri}
    return token_request(endpoints, client_id, secret, form | {"code_verifier": verifier})


def token_request(endpoints, client_id, secret, form):
    if secret:
        response = requests.post(endpoints["token_endpoint"], form, auth=(client_id, secret), timeout=TIMEOUT)
    else:
        response = requests.post(
            endpoints["token_endpoint"], form | {"client_id": client_id}, timeout=TIMEOUT
        )
    assert response.status_code == 200, response.text
    return response.json()
