"""A web application that signs its users in with OpenID Connect."""

import hashlib
import os
import secrets
from dataclasses import dataclass
from typing import Any

from authlib.integrations.flask_client import OAuth, OAuthError
from authlib.integrations.requests_client import OAuth2Session
from flask import Flask, redirect, render_template, session, url_for
from flask.typing import ResponseReturnValue
from requests import RequestException

ISSUER = os.environ["OIDC_ISSUER"]
CLIENT_ID = "web"
CLIENT_SECRET = os.environ["OIDC_CLIENT_SECRET"]
SCOPE = "openid profile email groups"
TIMEOUT = 10

app = Flask(__name__)
# Logins are in memory, so a key that outlived the process would be of no use.
app.secret_key = secrets.token_bytes()
# Keeps other sites from posting to /refresh and /logout.
app.config["SESSION_COOKIE_SAMESITE"] = "Lax"

grantry = OAuth(app).register(
    "grantry",
    server_metadata_url=f"{ISSUER}/.well-known/openid-configuration",
    client_id=CLIENT_ID,
    client_secret=CLIENT_SECRET,
    # `scope` is not set here. Authlib would send it with each refresh, and that fails if the user has
    # unticked a scope.
    client_kwargs={"code_challenge_method": "S256", "default_timeout": TIMEOUT},
)


@dataclass
class Login:
    token: dict[str, Any]
    claims: dict[str, Any]
    userinfo: dict[str, Any]

    @property
    def refresh_fingerprint(self) -> str:
        """Shows that the token rotates, without giving it away."""
        return hashlib.sha256(self.token["refresh_token"].encode()).hexdigest()[:12]


# Flask's cookie is signed but readable, so it holds only a key to the tokens.
logins: dict[str, Login] = {}


def current_login() -> Login | None:
    return logins.get(session.get("login", ""))


def forget_login() -> Login | None:
    return logins.pop(session.pop("login", ""), None)


@app.get("/")
def home() -> ResponseReturnValue:
    return render_template("home.html", login=current_login())


@app.get("/login")
def sign_in() -> ResponseReturnValue:
    response: ResponseReturnValue = grantry.authorize_redirect(
        url_for("callback", _external=True), scope=SCOPE
    )
    return response


@app.get("/callback")
def callback() -> ResponseReturnValue:
    # Checks `state`, redeems the code, and validates the ID token, whose claims it calls "userinfo".
    token = grantry.authorize_access_token()
    forget_login()
    session["login"] = secrets.token_urlsafe()
    logins[session["login"]] = Login(token, token["userinfo"], grantry.userinfo(token=token))
    return redirect(url_for("home"))


@app.post("/refresh")
def refresh() -> ResponseReturnValue:
    if login := current_login():
        try:
            # The old refresh token is spent now, so the new one is kept before anything else can fail.
            login.token = grantry.fetch_access_token(
                grant_type="refresh_token", refresh_token=login.token["refresh_token"]
            )
        except OAuthError as error:
            # Any other error may pass, and leaves the grant as it was.
            if error.error == "invalid_grant":
                forget_login()
            raise
        login.claims = grantry.parse_id_token(login.token, nonce=None)
        login.userinfo = grantry.userinfo(token=login.token)
    return redirect(url_for("home"))


@app.post("/logout")
def sign_out() -> ResponseReturnValue:
    login = forget_login()
    if not login:
        return redirect(url_for("home"))
    # Revoking the refresh token ends all the tokens, even if the user never completes the logout at Grantry.
    try:
        endpoint = grantry.load_server_metadata()["revocation_endpoint"]
        client = OAuth2Session(CLIENT_ID, CLIENT_SECRET, default_timeout=TIMEOUT)
        client.revoke_token(endpoint, login.token["refresh_token"]).raise_for_status()
    except RequestException as error:
        app.logger.warning("The tokens were not revoked: %s", error)
        notice = (
            "You are signed out of this application. Grantry is not available, so you are still signed in "
            "there. Sign out there when it is back."
        )
        return render_template("home.html", notice=notice), 502
    response: ResponseReturnValue = grantry.logout_redirect(
        url_for("signed_out", _external=True), id_token_hint=login.token["id_token"]
    )
    return response


@app.get("/signed-out")
def signed_out() -> ResponseReturnValue:
    grantry.validate_logout_response()
    return redirect(url_for("home"))


@app.errorhandler(OAuthError)
def refused(error: OAuthError) -> ResponseReturnValue:
    return render_template("home.html", login=current_login(), error=error), 400


@app.errorhandler(RequestException)
def unavailable(error: RequestException) -> ResponseReturnValue:
    app.logger.warning("A request to Grantry failed: %s", error)
    notice = "Grantry is not available. Please try again in a moment."
    return render_template("home.html", login=current_login(), notice=notice), 502
