"""The work that needs the database, on SQLite and on PostgreSQL."""

from collections.abc import Callable

from rig import cast, cores, work
from rig.bench import Bench, print_table
from rig.cluster import cluster
from rig.grantry import Grantry
from rig.rounds import Series, alternate
from rig.user import User
from rig.work import Work

WORKS: dict[str, Callable[[Grantry], Work]] = {
    "opaque": lambda server: work.issue(server, cast.OPAQUE),
    "introspect": lambda server: work.introspection(server, cast.OPAQUE),
    "gateway": lambda server: work.gateway_check(server, cast.ES256),
    "refresh": lambda server: work.refresh(server, [User(server, name) for name in cast.USERS[::2]]),
    "code": lambda server: work.code_flow(server, [User(server, name) for name in cast.USERS[1::2]]),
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
        Grantry(bench.release, cores.SERVER, cast.files()) as on_sqlite,
        Grantry(bench.release, cores.SERVER, cast.files(), postgres=postgres) as on_postgres,
    ):
        rows = []
        for key, make in WORKS.items():
            measured = alternate(bench, {"SQLite": make(on_sqlite), "PostgreSQL": make(on_postgres)})
            rows += [[TITLES[key], name, *series.cells()] for name, series in measured.items()]
    print("PostgreSQL has fsync on, and shares wrk's core.\n")
    print_table(["Work, on one core", "Database", *Series.TITLES], rows)
