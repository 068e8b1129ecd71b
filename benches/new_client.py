"""The time from saving a new client's file to its first token."""

import random
import secrets
import time
from http import HTTPStatus
from pathlib import Path
from urllib.error import HTTPError

import servers

PATIENCE_SECONDS = 10


def measure(release: Path, saves: int) -> list[float]:
    with servers.grantry(release) as server:
        return [_add(server, f"new-{number}") for number in range(saves)]


def _add(server: servers.Server, client_id: str) -> float:
    # Random, so that the saves do not fall in step with the server's polling.
    time.sleep(random.uniform(0.5, 1))
    # In the file, since fetching a generated secret would add a process's start to the time.
    secret = secrets.token_hex(32)
    text = f"clients: [{{client_id: {client_id}, secret: {secret}, grant_types: [client_credentials], "
    text += "scopes: [invoices:read]}]\n"
    saved = time.perf_counter()
    (server.folder / "config/clients" / f"{client_id}.yaml").write_text(text)
    while time.perf_counter() - saved < PATIENCE_SECONDS:
        try:
            server.token(servers.basic(client_id, secret))
            return time.perf_counter() - saved
        except HTTPError as refusal:
            if refusal.code != HTTPStatus.UNAUTHORIZED:
                raise
        time.sleep(0.002)
    raise RuntimeError(f"{client_id} got no token within {PATIENCE_SECONDS} s")
