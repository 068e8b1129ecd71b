"""Sends a steady mix of requests with short token lifetimes. Memory and the database must not grow."""

import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from http import HTTPStatus
from statistics import median

from harness.client import Client, basic
from support import fixtures
from support.bench import Bench, print_verdicts
from support.grantry import Grantry
from support.user import User
from support.workloads import CLIENT_CREDENTIALS

WORKERS, STEPS_PER_SECOND = 4, 200
ROTATIONS = 20
SAMPLE_SECONDS = 5
MAX_GROWTH = 0.05
# A row is valid for two minutes, is kept five more, and waits up to one for the sweeper. The first third of
# the run must cover those eight minutes.
MIN_MINUTES = 24
_LIFETIMES = {"ACCESS_LIFETIME": "1m", "ID_LIFETIME": "1m", "REFRESH_LIFETIME": "2m"}


def run(bench: Bench) -> None:
    variables = {f"GRANTRY_SERVER__TOKENS__{key}": value for key, value in _LIFETIMES.items()}
    memory: list[int] = []
    database: list[int] = []
    ended = threading.Event()
    with (
        Grantry(bench.release, None, fixtures.files(), variables) as server,
        ThreadPoolExecutor(WORKERS) as pool,
    ):
        mixes = [_mix(server, User(server, name)) for name in fixtures.USERS[:WORKERS]]
        workers = [pool.submit(_pace, mix, ended) for mix in mixes]
        try:
            for sample in range(1, bench.minutes * 60 // SAMPLE_SECONDS + 1):
                if wait(workers, SAMPLE_SECONDS, FIRST_EXCEPTION).done:
                    break
                memory.append(server.resident_bytes())
                database.append(sum(file.stat().st_size for file in server.sqlite.parent.glob("grantry.db*")))
                if sample * SAMPLE_SECONDS % 60 == 0:
                    sizes = f"memory {memory[-1] / 1e6:.1f} MB, database {database[-1] / 1e6:.1f} MB"
                    print(f"  minute {sample * SAMPLE_SECONDS // 60}: {sizes}", file=sys.stderr)
        finally:
            ended.set()
        steps = sum(worker.result() for worker in workers)
    rate = steps / bench.minutes / 60
    print(f"{bench.minutes} minutes on SQLite at {rate:.0f} requests a second; none failed.")
    print("The medians of the middle and the last third:\n")
    print_verdicts(
        [_judge(bench, "Resident memory", memory), _judge(bench, "Database and its log", database)]
    )
    if bench.minutes < MIN_MINUTES:
        print(f"The database cannot be level in fewer than {MIN_MINUTES} minutes.")


def _judge(bench: Bench, what: str, sizes: list[int]) -> list[str]:
    third = len(sizes) // 3
    middle, last = median(sizes[third : 2 * third]), median(sizes[2 * third :])
    result = f"{middle / 1e6:.1f} MB, then {last / 1e6:.1f} MB"
    return bench.judge(what, result, f"Grows at most {MAX_GROWTH:.0%}", last <= middle * (1 + MAX_GROWTH))


def _pace(mix: Iterator[object], ended: threading.Event) -> int:
    """Advances `mix` at a fixed rate, catching up after a delay, and returns the number of steps."""
    started, steps = time.monotonic(), 0
    while not ended.wait(started + steps * WORKERS / STEPS_PER_SECOND - time.monotonic()):
        next(mix)
        steps += 1
    return steps


def _mix(server: Grantry, user: User) -> Iterator[object]:
    """Sends the mix of requests forever, and yields after each request."""
    client = Client(server.port)
    while True:
        tokens = user.authorize()
        yield from ("authorized", "redeemed")
        for rotation in range(ROTATIONS):
            form = {"grant_type": "refresh_token", "refresh_token": tokens["refresh_token"]}
            yield (tokens := client.post("/token", form, server.credentials(fixtures.APP)).ok())
            for client_id in (fixtures.OPAQUE, fixtures.ES256):
                credentials = server.credentials(client_id)
                yield (issued := client.post("/token", CLIENT_CREDENTIALS, credentials).ok())
                token = {"token": issued["access_token"]}
                yield _expect(
                    client.post("/introspect", token, credentials).ok()["active"], "an active token"
                )
                if rotation == 0:
                    yield client.post("/revoke", token, credentials).ok()
            refusal = client.post("/token", CLIENT_CREDENTIALS, basic(fixtures.OPAQUE, "wrong"))
            yield _expect(refusal.status == HTTPStatus.UNAUTHORIZED, "a refusal")


def _expect(condition: bool, what: str) -> None:
    if not condition:
        raise RuntimeError(f"expected {what}")
