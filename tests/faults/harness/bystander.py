"""A well-behaved client, who must not notice what others do to the server."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from harness import cast, load
from harness.client import Client, Reply
from harness.machine import Disturbance
from harness.server import Server
from harness.trial import Trial

MOST_P99_MS = 100
MOST_MEGABYTES = 200


def _reconnecting(client: Client) -> Reply:
    with closing(client):
        return cast.token(client, "jwt")


@contextmanager
def unharmed(trial: Trial, server: Server, case: str) -> Iterator[None]:
    disturbance = Disturbance()
    with (
        load.probing(server.client, load.TOKENS, 50) as kept,
        # Less often, or Python's own TLS handshakes would be what is measured.
        load.probing(server.client, {"JWT, reconnecting": _reconnecting}, 10) as fresh,
    ):
        yield
    samples = kept | fresh
    p99s, peak = {name: load.p99_ms(samples[name]) for name in samples}, server.peak_megabytes()
    latencies = ", ".join(f"{p99:.1f} ms ({name})" for name, p99 in p99s.items())
    trial.report(f"{case}: p99 {latencies}; peak {peak:.0f} MB; {disturbance}")
    trial.expect_none(load.failures(samples), f"{case}: failed requests")
    trial.expect(max(p99s.values()) < MOST_P99_MS, f"{case}: a p99 is over {MOST_P99_MS} ms")
    trial.expect(peak < MOST_MEGABYTES, f"{case}: the peak is over {MOST_MEGABYTES} MB")
