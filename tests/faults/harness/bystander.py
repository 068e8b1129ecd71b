"""A well-behaved client, who must not notice what others do to the server."""

import time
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
    disturbance, started = Disturbance(), time.monotonic()
    with load.probing(server.client, load.TOKENS | {"JWT, reconnecting": _reconnecting}, 50) as samples:
        yield
    p99s, peak = {name: load.p99_ms(samples[name]) for name in samples}, server.peak_megabytes()
    latencies = ", ".join(f"{p99:.1f} ms ({name})" for name, p99 in p99s.items())
    trial.report(f"{case}: p99 {latencies}; peak {peak:.0f} MB; {disturbance}")
    trial.expect_none(load.failures(samples), f"{case}: failed requests")
    # One that is far behind its schedule has too few samples for a p99.
    due = (time.monotonic() - started) * 50
    trial.expect(min(map(len, samples.values())) > 0.9 * due, f"{case}: the client fell behind")
    trial.expect(max(p99s.values()) < MOST_P99_MS, f"{case}: a p99 is over {MOST_P99_MS} ms")
    trial.expect(peak < MOST_MEGABYTES, f"{case}: the peak is over {MOST_MEGABYTES} MB")
