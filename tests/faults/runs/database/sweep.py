"""A million expired tokens are swept in batches, and no request fails meanwhile."""

import time

from harness import fixtures, load, postgres
from harness.context import RunContext
from harness.machine import ForeignCpuUsage
from harness.operation_log import OperationLog
from harness.server import DATABASES, Server, database

PROGRAMS = postgres.PROGRAMS
ROWS = 1_000_000
TIMEOUT_SECONDS = 900
# Inserts copies of a real row, each with its own digest. Row n expired n seconds after the Unix epoch.
_INSERT = """
WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {rows})
INSERT INTO tokens (digest, kind, sealed, batch, uses, client, client_epoch, claims, revoked, expires_at)
SELECT {digest}, kind, sealed, batch, uses, client, client_epoch, claims, revoked, n
FROM (SELECT * FROM tokens LIMIT 1) AS model CROSS JOIN numbers
"""
_DIGEST = {"SQLite": "randomblob(32)", "PostgreSQL": "sha256(int4send(n))"}


def run(context: RunContext) -> None:
    for name in DATABASES:
        with database(context, name) as cluster, Server(context, name, cluster) as server:
            live = fixtures.token(server.client(), "opaque").ok()["access_token"]
            server.stop()
            server.sql(_INSERT.format(rows=ROWS, digest=_DIGEST[name]))
            if cluster:
                cluster.sql("ANALYZE")
                cluster.sql("CHECKPOINT")
            context.expect(_expired(server) == ROWS, f"{name}: the rows were not inserted")
            _sweep(context, name, server)
            is_kept = fixtures.introspect(server.client(), "opaque", live).ok()["active"]
            context.expect(is_kept, f"{name}: a live token was swept")


def _expired(server: Server) -> int:
    return int(server.sql(f"SELECT count(*) FROM tokens WHERE expires_at <= {ROWS}"))


def _sweep(context: RunContext, name: str, server: Server) -> None:
    """Starts the server, which sweeps at startup, and measures requests until the expired rows are gone."""
    operations, foreign_cpu, started = OperationLog(workers=4), ForeignCpuUsage(), time.monotonic()
    stages = set()
    server.start()
    with operations.load(server.client, 0.02), load.probing(server.client, load.TOKENS, 20) as samples:
        while time.monotonic() < started + TIMEOUT_SECONDS:
            oldest = int(server.sql("SELECT min(expires_at) FROM tokens"))
            if oldest > ROWS:
                break
            stages.add(oldest)
            time.sleep(1)
    latencies = ", ".join(f"{load.p99_ms(samples[kind]):.1f} ms ({kind})" for kind in samples)
    longest = max(sample.wait for kind in samples for sample in samples[kind])
    requests = operations.answered.total() + sum(map(len, samples.values()))
    context.report(
        f"{name}: {time.monotonic() - started:.0f} s, beside {requests:,} requests; p99 {latencies}; "
        f"longest wait {longest:.2f} s; peak {server.peak_megabytes():.0f} MB; {foreign_cpu}"
    )
    context.expect(_expired(server) == 0, f"{name}: expired rows remain")
    context.expect(len(stages) > 2, f"{name}: the rows did not go in batches")
    context.expect_none(load.failures(samples) + operations.failures(), f"{name}: failed requests")
    context.expect_none(operations.losses(server.client()), f"{name}: lost")
