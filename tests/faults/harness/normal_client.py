"""A well-behaved client, whose requests must stay fast while other clients overload the server."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from harness import fixtures, load
from harness.client import Client, Reply
from harness.context import RunContext
from harness.machine import ForeignCpuUsage
from harness.server import Server

MAX_P99_MS = 100
MAX_MEGABYTES = 200


def _reconnecting(client: Client) -> Reply:
    with closing(client):
        return fixtures.token(client, "jwt")


@contextmanager
def expect_unaffected(context: RunContext, server: Server, case: str) -> Iterator[None]:
    """Requests tokens during the block, and then checks failures, latency and the server's memory."""
    foreign_cpu = ForeignCpuUsage()
    with (
        load.probing(server.client, load.TOKENS, 50) as persistent,
        # A lower rate, because otherwise Python's own TLS handshakes would dominate the latency.
        load.probing(server.client, {"JWT, reconnecting": _reconnecting}, 10) as reconnecting,
    ):
        yield
    samples = persistent | reconnecting
    p99s = {name: load.p99_ms(samples[name]) for name in samples}
    peak = server.peak_megabytes()
    latencies = ", ".join(f"{p99:.1f} ms ({name})" for name, p99 in p99s.items())
    context.report(f"{case}: p99 {latencies}; peak {peak:.0f} MB; {foreign_cpu}")
    context.expect_none(load.failures(samples), f"{case}: failed requests")
    context.expect(max(p99s.values()) < MAX_P99_MS, f"{case}: a p99 is over {MAX_P99_MS} ms")
    context.expect(peak < MAX_MEGABYTES, f"{case}: the peak is over {MAX_MEGABYTES} MB")
