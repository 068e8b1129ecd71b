"""A server whose clock is ahead ends no grant, sweeps no live token and rotates no key."""

import subprocess
import time
from contextlib import ExitStack, closing
from pathlib import Path

from harness import cast, postgres
from harness.client import Reply, basic
from harness.server import Server
from harness.trial import REPOSITORY, Trial

PROGRAMS = (*postgres.PROGRAMS, "cc")
HOUR = 3600
# A server sweeps at its start and then once a minute.
UNTIL_NEXT_SWEEP = 63
TOKENS = 20
# Unlike those of the cast, it has the default `refresh_grace` of 10 s.
RETRYING_CLIENT = {
    "client_id": "retrying",
    "secret": {"env": "app"},
    "grant_types": ["password", "refresh_token"],
    "scopes": ["read"],
}


def run(trial: Trial) -> None:
    library = trial.folder / "clock_skew.so"
    source = REPOSITORY / "tests/integration/fixtures/clock_skew.c"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source], check=True)
    with ExitStack() as stack:
        cluster = stack.enter_context(postgres.cluster(trial))
        settings, more = {"issuer": "http://127.0.0.1"}, {"clients": [RETRYING_CLIENT]}
        right = Server(trial, "right", cluster, settings, more)
        wrong = Server(trial, "wrong", cluster, settings, more)
        alone = Server(trial, "alone")
        for server in (wrong, alone):
            server.environment |= {"LD_PRELOAD": str(library), "CLOCK_SKEW_FILE": str(_skew_file(server))}
        for server in (right, wrong, alone):
            stack.enter_context(server)
        started = time.monotonic()

        _retry_a_refresh(trial, right, wrong)

        skewed = {"PostgreSQL": wrong, "SQLite": alone}
        tokens = {name: _issue_tokens(server) for name, server in skewed.items()}
        for server in skewed.values():
            _set_skew(server, 2 * HOUR)
        time.sleep(started + UNTIL_NEXT_SWEEP - time.monotonic())
        for name, server in skewed.items():
            _set_skew(server, 0)
            with closing(server.client()) as client:
                live = sum(cast.introspect(client, "opaque", token).ok()["active"] for token in tokens[name])
            trial.report(f"2 h ahead during a sweep, on {name}: {live} of {TOKENS} tokens are left")
            trial.expect(live == TOKENS, f"{name}: live tokens were swept")

        _set_skew(wrong, 200 * 24 * HOUR)
        time.sleep(4)
        rotations = int(cluster.sql("SELECT count(*) FROM audit_events WHERE action = 'key.rotate'"))
        trial.report(f"200 days ahead: {rotations} keys were rotated")
        trial.expect(rotations == 0, "a key was rotated early")
        trial.expect("seconds_ahead=7200" in wrong.log.read_text(), "the skew was not logged")


def _retry_a_refresh(trial: Trial, right: Server, wrong: Server) -> None:
    def ask(server: Server, **form: str) -> Reply:
        with closing(server.client()) as client:
            return client.post("/token", form, basic("retrying", cast.SECRETS["app"]))

    _set_skew(wrong, 15)
    first = ask(right, grant_type="password", username="alice", password=cast.PASSWORD).ok()["refresh_token"]
    second = ask(right, grant_type="refresh_token", refresh_token=first).ok()["refresh_token"]
    retry = ask(wrong, grant_type="refresh_token", refresh_token=first)
    following = ask(right, grant_type="refresh_token", refresh_token=second)
    trial.report(f"15 s ahead: a retried refresh got {retry.status}, and the next one {following.status}")
    trial.expect(retry.status == following.status == 200, "a retry ended the grant")
    _set_skew(wrong, 0)


def _issue_tokens(server: Server) -> list[str]:
    with closing(server.client()) as client:
        return [cast.token(client, "opaque").ok()["access_token"] for _ in range(TOKENS)]


def _skew_file(server: Server) -> Path:
    return server.folder / "skew"


def _set_skew(server: Server, seconds: int) -> None:
    draft = server.folder / "skew.draft"
    draft.write_text(str(seconds))
    draft.replace(_skew_file(server))
