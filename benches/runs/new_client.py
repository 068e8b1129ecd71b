"""The time from saving a new client's file to its first token."""

import random
import secrets
import time
from collections.abc import Callable

from harness.client import basic
from support.bench import Bench, print_verdicts
from support.grantry import Grantry
from support.rounds import Spread
from support.workloads import CLIENT_CREDENTIALS

SAVES = 20
MAX_MILLISECONDS = 1000


def run(bench: Bench) -> None:
    verdicts = []
    with Grantry(bench.release) as server:
        # The server waits longer for a file that is written in place, since it may be incomplete.
        ways = {"renamed into place": server.write_by_rename, "written in place": server.write}
        for way, save in ways.items():
            times = Spread([_add(server, save) * 1e3 for _ in range(SAVES)])
            what = f"From saving a new client to its first token, {way}, ms"
            is_met = max(times.values) <= MAX_MILLISECONDS
            verdicts.append(bench.judge(what, f"{times:.0f}", f"At most {MAX_MILLISECONDS:,}", is_met))
    print_verdicts(verdicts)


def _add(server: Grantry, save: Callable[[str, str], None]) -> float:
    client_id = f"new-{secrets.token_hex(8)}"
    # The pause is random, so that the saves are not synchronized with the server's polling.
    time.sleep(random.uniform(0.5, 1))
    # The secret is in the file, since fetching a generated one would add a process start to the time.
    secret = secrets.token_hex(32)
    text = f"clients: [{{client_id: {client_id}, secret: {secret}, grant_types: [client_credentials], "
    text += "scopes: [invoices:read]}]\n"
    saved = time.perf_counter()
    save(f"clients/{client_id}.yaml", text)
    server.await_token(CLIENT_CREDENTIALS, basic(client_id, secret), timeout_seconds=10)
    return time.perf_counter() - saved
