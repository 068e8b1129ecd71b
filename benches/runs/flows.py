"""Measures the workloads that need the database, on SQLite and on PostgreSQL."""

from collections.abc import Callable

from support import cores, fixtures, workloads
from support.bench import Bench, print_table
from support.cluster import cluster
from support.grantry import Grantry
from support.rounds import Series, alternate
from support.user import User
from support.workloads import Workload

WORKLOADS: dict[str, Callable[[Grantry], Workload]] = {
    "opaque": lambda server: workloads.issue(server, fixtures.OPAQUE),
    "introspect": lambda server: workloads.introspection(server, fixtures.OPAQUE),
    "gateway": lambda server: workloads.gateway_check(server, fixtures.ES256),
    "refresh": lambda server: workloads.refresh(server, [User(server, name) for name in fixtures.USERS[::2]]),
    "code": lambda server: workloads.code_flow(server, [User(server, name) for name in fixtures.USERS[1::2]]),
}
TITLES = {
    "opaque": "`client_credentials`, opaque",
    "introspect": "Introspection, opaque",
    "gateway": "Gateway check, ES256 JWT",
    "refresh": "Refresh with rotation",
    "code": "Code flow with a live session (two requests)",
}


def run(bench: Bench) -> None:
    with (
        cluster() as postgres,
        Grantry(bench.release, cores.SERVER, fixtures.files()) as on_sqlite,
        Grantry(bench.release, cores.SERVER, fixtures.files(), postgres=postgres) as on_postgres,
    ):
        rows = []
        for key, make in WORKLOADS.items():
            measured = alternate(bench, {"SQLite": make(on_sqlite), "PostgreSQL": make(on_postgres)})
            rows += [[TITLES[key], name, *series.cells()] for name, series in measured.items()]
    print("PostgreSQL has fsync on, and shares wrk's core.\n")
    print_table(["Work, on one core", "Database", *Series.TITLES], rows)
