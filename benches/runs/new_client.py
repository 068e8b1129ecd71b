"""The time from saving a new client's file to its first token."""

import random
import secrets
import time

from harness.client import basic
from support.bench import Bench, print_verdicts
from support.grantry import Grantry
from support.rounds import Spread
from support.workloads import CLIENT_CREDENTIALS

SAVES = 20
MAX_MILLISECONDS = 1000


def run(bench: Bench) -> None:
    with Grantry(bench.release) as server:
        times = Spread([_add(server, f"new-{number}") * 1e3 for number in range(SAVES)])
    what, target = "From saving a new client to its first token, ms", f"At most {MAX_MILLISECONDS:,}"
    print_verdicts([bench.judge(what, f"{times:.0f}", target, max(times.values) <= MAX_MILLISECONDS)])


def _add(server: Grantry, client_id: str) -> float:
    # The pause is random, so that the saves are not synchronized with the server's polling.
    time.sleep(random.uniform(0.5, 1))
    # The secret is in the file, since fetching a generated one would add a process start to the time.
    secret = secrets.token_hex(32)
    text = f"clients: [{{client_id: {client_id}, secret: {secret}, grant_types: [client_credentials], "
    text += "scopes: [invoices:read]}]\n"
    saved = time.perf_counter()
    server.write(f"clients/{client_id}.yaml", text)
    server.await_token(CLIENT_CREDENTIALS, basic(client_id, secret), timeout_seconds=10)
    return time.perf_counter() - saved
