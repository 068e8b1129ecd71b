"""A million expired tokens are swept in batches, and no request fails meanwhile."""

import time

from harness import cast, load, postgres
from harness.ledger import Ledger
from harness.machine import Disturbance
from harness.server import DATABASES, Server, database
from harness.trial import Trial

PROGRAMS = postgres.PROGRAMS
ROWS = 1_000_000
PATIENCE = 900
# Copies of a real row, each with a digest of its own. The nth expired n seconds into 1970.
_INSERT = """
WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {rows})
INSERT INTO tokens (digest, kind, sealed, batch, uses, client, client_epoch, claims, revoked, expires_at)
SELECT {digest}, kind, sealed, batch, uses, client, client_epoch, claims, revoked, n
FROM (SELECT * FROM tokens LIMIT 1) AS model CROSS JOIN numbers
"""
_DIGEST = {"SQLite": "randomblob(32)", "PostgreSQL": "sha256(int4send(n))"}


def run(trial: Trial) -> None:
    for name in DATABASES:
        with database(trial, name) as cluster, Server(trial, name, cluster) as server:
            live = cast.token(server.client(), "opaque").ok()["access_token"]
            server.stop()
            server.sql(_INSERT.format(rows=ROWS, digest=_DIGEST[name]))
            if cluster:
                cluster.sql("ANALYZE")
                cluster.sql("CHECKPOINT")
            trial.expect(_expired(server) == ROWS, f"{name}: the rows were not inserted")
            _sweep(trial, name, server)
            is_kept = cast.introspect(server.client(), "opaque", live).ok()["active"]
            trial.expect(is_kept, f"{name}: a live token was swept")


def _expired(server: Server) -> int:
    return int(server.sql(f"SELECT count(*) FROM tokens WHERE expires_at <= {ROWS}"))


def _sweep(trial: Trial, name: str, server: Server) -> None:
    """A server sweeps as it starts."""
    ledger, disturbance, started = Ledger(workers=4), Disturbance(), time.monotonic()
    stages = set()
    server.start()
    with ledger.load(server.client, 0.02), load.probing(server.client, load.TOKENS, 20) as samples:
        while time.monotonic() < started + PATIENCE:
            oldest = int(server.sql("SELECT min(expires_at) FROM tokens"))
            if oldest > ROWS:
                break
            stages.add(oldest)
            time.sleep(1)
    latencies = ", ".join(f"{load.p99_ms(samples[kind]):.1f} ms ({kind})" for kind in samples)
    longest = max(sample.wait for kind in samples for sample in samples[kind])
    requests = ledger.answered.total() + sum(map(len, samples.values()))
    trial.report(
        f"{name}: {time.monotonic() - started:.0f} s, beside {requests:,} requests; p99 {latencies}; "
        f"longest wait {longest:.2f} s; peak {server.peak_megabytes():.0f} MB; {disturbance}"
    )
    trial.expect(_expired(server) == 0, f"{name}: expired rows remain")
    trial.expect(len(stages) > 2, f"{name}: the rows did not go in batches")
    trial.expect_none(load.failures(samples) + ledger.failures(), f"{name}: failed requests")
    trial.expect_none(ledger.losses(server.client()), f"{name}: lost")
