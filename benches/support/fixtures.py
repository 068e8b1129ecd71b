"""The clients and users that the benchmarks add to the starter config, written as JSON (which is YAML)."""

import hashlib
import json
import secrets
from typing import Any

AUDIENCE, SCOPE = "https://api.example.com", "invoices:read"
CALLBACK = "https://app.example.com/callback"
ES256, RS256, OPAQUE, APP = "es256", "rs256", "opaque", "app"
# There are many users, so that their flows do not all wait for one database row.
USERS = [f"user-{number}" for number in range(64)]
# The password of every user, and the secret of every client in `many_client_files`.
SECRET = secrets.token_urlsafe(32)
CLIENTS_PER_FILE = 10

_SERVICE = {"grant_types": ["client_credentials"], "scopes": [SCOPE]}
_APP = {
    "grant_types": ["authorization_code", "refresh_token"],
    "redirect_uris": [CALLBACK],
    "scopes": ["openid", SCOPE],
    # An RSA signature would hide the cost of everything else.
    "id_token_signed_response_alg": "ES256",
}
_DIGEST = {"sha256": hashlib.sha256(SECRET.encode()).hexdigest()}


def files() -> dict[str, str]:
    clients: dict[str, dict[str, Any]] = {
        ES256: _SERVICE,
        RS256: _SERVICE | {"tokens": {"algorithm": "RS256"}},
        OPAQUE: _SERVICE | {"tokens": {"format": "opaque"}},
        APP: _APP,
    }
    declarations = {
        "clients": [
            {"client_id": name, "secret": {"generate": True}, **keys} for name, keys in clients.items()
        ],
        "users": [{"username": name, "password": {"file": "password"}} for name in USERS],
        "apis": [{"name": "invoices", "scopes": [SCOPE], "audience": AUDIENCE}],
    }
    return {"fixtures.yaml": json.dumps(declarations, indent=1), "password": SECRET}


def many_client_files(clients: int) -> dict[str, str]:
    """Returns config files, by path, that declare `client-0`, `client-1` and so on."""
    return dict(many_client_file(number) for number in range(clients // CLIENTS_PER_FILE))


def many_client_file(number: int, title: str = "Service") -> tuple[str, str]:
    clients = [
        {"client_id": f"client-{index}", "client_name": f"{title} {index}", "secret": _DIGEST, **_SERVICE}
        for index in range(number * CLIENTS_PER_FILE, (number + 1) * CLIENTS_PER_FILE)
    ]
    return f"many/{number // 100}/{number}.yaml", json.dumps({"clients": clients}, indent=1)
