"""The clients and the user that every test server declares, and helpers that send their requests."""

import secrets
from typing import Any

from harness.client import Client, Headers, Reply, basic, bearer

SECRETS = {name: secrets.token_urlsafe(32) for name in ("jwt", "opaque", "app", "ops")}
PASSWORD = secrets.token_urlsafe(18)
AUDIENCE = "https://api.example.com"


def declarations() -> dict[str, list[dict[str, Any]]]:
    service = {"grant_types": ["client_credentials"], "scopes": ["read"]}
    clients: dict[str, dict[str, Any]] = {
        "jwt": service,
        "opaque": service | {"tokens": {"format": "opaque"}},
        # Without a grace period, a rotated refresh token becomes inactive at once.
        "app": {
            "grant_types": ["password", "refresh_token"],
            "scopes": ["openid", "read"],
            "tokens": {"refresh_grace": "0s"},
        },
        "ops": service | {"scopes": ["grantry.admin"]},
    }
    return {
        "scopes": [{"name": "read", "audience": AUDIENCE}],
        "clients": [{"client_id": name, "secret": {"env": name}, **keys} for name, keys in clients.items()],
        "users": [{"username": "alice", "password": {"env": "alice"}}],
        "apis": [{"name": "api", "scopes": ["read"], "auth": ["bearer", "api_key", "basic"]}],
    }


def environment() -> dict[str, str]:
    """Returns the environment variables that `declarations` refers to."""
    return SECRETS | {"alice": PASSWORD}


def credentials(name: str) -> dict[str, str]:
    return basic(name, SECRETS[name])


def token(client: Client, name: str) -> Reply:
    return client.post("/token", {"grant_type": "client_credentials"}, credentials(name))


def admin(client: Client) -> dict[str, str]:
    """Returns the Authorization header of a new admin token."""
    form = {"grant_type": "client_credentials", "scope": "grantry.admin"}
    return bearer(client.post("/token", form, credentials("ops")).ok()["access_token"])


def sign_in(
    client: Client,
    username: str = "alice",
    password: str = PASSWORD,
    scope: str = "read",
    headers: Headers | None = None,
) -> Reply:
    """Sends a password grant as the client `app`."""
    form = {"grant_type": "password", "username": username, "password": password, "scope": scope}
    return client.post("/token", form, {**credentials("app"), **(headers or {})})


def refresh(client: Client, value: str) -> Reply:
    return client.post("/token", {"grant_type": "refresh_token", "refresh_token": value}, credentials("app"))


def introspect(client: Client, name: str, value: str) -> Reply:
    return client.post("/introspect", {"token": value}, credentials(name))


def revoke(client: Client, name: str, value: str) -> Reply:
    return client.post("/revoke", {"token": value}, credentials(name))
