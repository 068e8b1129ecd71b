"""One kind of work on one server, for a profiler to attach to."""

from collections.abc import Callable
from contextlib import nullcontext

from rig import cast, cores, work, wrk
from rig.bench import Bench
from rig.cluster import cluster
from rig.grantry import Grantry
from rig.work import Work
from runs import flows

WORKS: dict[str, Callable[[Grantry], Work]] = {
    "es256": lambda server: work.issue(server, cast.ES256),
    "rs256": lambda server: work.issue(server, cast.RS256),
    "introspect-jwt": lambda server: work.introspection(server, cast.ES256),
    **flows.WORKS,
}


def run(bench: Bench, name: str, on_postgres: bool) -> None:
    with (
        cluster() if on_postgres else nullcontext() as postgres,
        Grantry(bench.release, cores.SERVER, cast.files(), postgres=postgres) as server,
    ):
        load = WORKS[name](server).prepare()
        print(server.pid)
        result = wrk.run(server, load, bench.seconds)
    print(f"{result.rate:,.0f}/s, p99 {result.p99_ms:.1f} ms, {result.resident_bytes / 1e6:.0f} MB")
