"""Writes an export of MITREid Connect 1.3, in which each login has a refresh and an access token."""

import json
import secrets
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path

CLIENTS = 20
SCOPES = ["openid", "profile", "offline_access"]


def write(path: Path, logins: int) -> None:
    """Writes the export one item at a time.

    This process must stay small, because a child's ru_maxrss starts at the size of its parent.
    """
    expiration = f"{datetime.now(UTC) + timedelta(days=1):%Y-%m-%dT%H:%M:%S}.000+0000"
    ids = range(1, logins + 1)
    # In MITREid's order, where tokens come before the clients that they refer to.
    sections: dict[str, Iterable[dict[str, object]]] = {
        "authenticationHolders": (_holder(login) for login in ids),
        "accessTokens": (
            _token(login, expiration, 450) | {"scope": SCOPES, "type": "Bearer", "refreshTokenId": login}
            for login in ids
        ),
        "refreshTokens": (_token(login, expiration, 90) for login in ids),
        "clients": (_client(number) for number in range(CLIENTS)),
        "grants": [],
        "whitelistedSites": [],
        "blacklistedSites": [],
        "systemScopes": [],
    }
    with path.open("w") as file:
        file.write('{"mitreid-connect-1.3": {')
        for position, (name, items) in enumerate(sections.items()):
            file.write(f'{"," if position else ""}"{name}": [')
            file.writelines(f"{',' if index else ''}{json.dumps(item)}\n" for index, item in enumerate(items))
            file.write("]")
        file.write("}}\n")


def _client_id(number: int) -> str:
    return f"app-{number % CLIENTS}"


def _client(number: int) -> dict[str, object]:
    return {
        "clientId": _client_id(number),
        "secret": secrets.token_urlsafe(48),
        "scope": SCOPES,
        "grantTypes": ["authorization_code", "refresh_token"],
        "redirectUris": ["https://app.example.com/callback"],
    }


def _holder(login: int) -> dict[str, object]:
    user = {"name": f"user-{login}"}
    return {"id": login, "clientId": _client_id(login), "scope": SCOPES, "savedUserAuthentication": user}


def _token(login: int, expiration: str, size: int) -> dict[str, object]:
    """Returns a token entry. `size` makes its value about as long as MITREid's JWT of that kind."""
    return {
        "id": login,
        "value": secrets.token_urlsafe(size),
        "expiration": expiration,
        "clientId": _client_id(login),
        "authenticationHolderId": login,
    }
