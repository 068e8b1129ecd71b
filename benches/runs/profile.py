"""Runs one workload on one server, so that a profiler can attach to it."""

from collections.abc import Callable
from contextlib import nullcontext

from runs import flows
from support import cores, fixtures, workloads, wrk
from support.bench import Bench
from support.cluster import cluster
from support.grantry import Grantry
from support.workloads import Workload

WORKLOADS: dict[str, Callable[[Grantry], Workload]] = {
    "es256": lambda server: workloads.issue(server, fixtures.ES256),
    "rs256": lambda server: workloads.issue(server, fixtures.RS256),
    "introspect-jwt": lambda server: workloads.introspection(server, fixtures.ES256),
    **flows.WORKLOADS,
}


def run(bench: Bench, name: str, on_postgres: bool) -> None:
    with (
        cluster() if on_postgres else nullcontext() as postgres,
        Grantry(bench.release, cores.SERVER, fixtures.files(), postgres=postgres) as server,
    ):
        load = WORKLOADS[name](server).prepare()
        print(server.pid)
        result = wrk.run(server, load, bench.seconds)
    print(f"{result.rate:,.0f}/s, p99 {result.p99_ms:.1f} ms, {result.resident_bytes / 1e6:.0f} MB")
