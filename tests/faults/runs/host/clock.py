"""A server whose clock is ahead revokes no grant, sweeps no valid token and rotates no key early."""

import subprocess
import time
from contextlib import ExitStack, closing
from pathlib import Path

from harness import fixtures, postgres
from harness.client import Reply, basic
from harness.context import REPOSITORY, RunContext
from harness.server import Server

PROGRAMS = (*postgres.PROGRAMS, "cc")
HOUR = 3600
# In seconds. A server sweeps at startup and then once a minute.
UNTIL_NEXT_SWEEP = 63
TOKENS = 20
# Unlike the fixtures' client, this one has the default `refresh_grace` of 10 s.
RETRYING_CLIENT = {
    "client_id": "retrying",
    "secret": {"env": "app"},
    "grant_types": ["password", "refresh_token"],
    "scopes": ["read"],
}


def run(context: RunContext) -> None:
    library = context.folder / "clock_skew.so"
    source = REPOSITORY / "tests/integration/fixtures/clock_skew.c"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source], check=True)
    with ExitStack() as stack:
        cluster = stack.enter_context(postgres.cluster(context))
        settings, more = {"issuer": "http://127.0.0.1"}, {"clients": [RETRYING_CLIENT]}
        accurate = Server(context, "right", cluster, settings, more)
        skewed_replica = Server(context, "wrong", cluster, settings, more)
        skewed_sqlite = Server(context, "alone")
        for server in (skewed_replica, skewed_sqlite):
            server.environment |= {"LD_PRELOAD": str(library), "CLOCK_SKEW_FILE": str(_skew_file(server))}
        for server in (accurate, skewed_replica, skewed_sqlite):
            stack.enter_context(server)
        started = time.monotonic()

        _retry_a_refresh(context, accurate, skewed_replica)

        skewed = {"PostgreSQL": skewed_replica, "SQLite": skewed_sqlite}
        tokens = {name: _issue_tokens(server) for name, server in skewed.items()}
        for server in skewed.values():
            _set_skew(server, 2 * HOUR)
        time.sleep(started + UNTIL_NEXT_SWEEP - time.monotonic())
        for name, server in skewed.items():
            _set_skew(server, 0)
            with closing(server.client()) as client:
                live = sum(
                    fixtures.introspect(client, "opaque", token).ok()["active"] for token in tokens[name]
                )
            context.report(f"2 h ahead during a sweep, on {name}: {live} of {TOKENS} tokens are left")
            context.expect(live == TOKENS, f"{name}: live tokens were swept")

        _set_skew(skewed_replica, 200 * 24 * HOUR)
        time.sleep(4)
        rotations = int(cluster.sql("SELECT count(*) FROM audit_events WHERE action = 'key.rotate'"))
        context.report(f"200 days ahead: {rotations} keys were rotated")
        context.expect(rotations == 0, "a key was rotated early")
        context.expect("seconds_ahead=7200" in skewed_replica.log.read_text(), "the skew was not logged")


def _retry_a_refresh(context: RunContext, accurate: Server, skewed_replica: Server) -> None:
    """Checks that a replica whose clock is 15 s ahead does not mistake a retry for a replay."""

    def send(server: Server, **form: str) -> Reply:
        with closing(server.client()) as client:
            return client.post("/token", form, basic("retrying", fixtures.SECRETS["app"]))

    _set_skew(skewed_replica, 15)
    first = send(accurate, grant_type="password", username="alice", password=fixtures.PASSWORD).ok()[
        "refresh_token"
    ]
    second = send(accurate, grant_type="refresh_token", refresh_token=first).ok()["refresh_token"]
    retry = send(skewed_replica, grant_type="refresh_token", refresh_token=first)
    following = send(accurate, grant_type="refresh_token", refresh_token=second)
    context.report(f"15 s ahead: a retried refresh got {retry.status}, and the next one {following.status}")
    context.expect(retry.status == following.status == 200, "a retry ended the grant")
    _set_skew(skewed_replica, 0)


def _issue_tokens(server: Server) -> list[str]:
    with closing(server.client()) as client:
        return [fixtures.token(client, "opaque").ok()["access_token"] for _ in range(TOKENS)]


def _skew_file(server: Server) -> Path:
    return server.folder / "skew"


def _set_skew(server: Server, seconds: int) -> None:
    draft = server.folder / "skew.draft"
    draft.write_text(str(seconds))
    draft.replace(_skew_file(server))
