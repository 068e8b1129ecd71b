"""Connections to a read-only PostgreSQL are replaced once the address points to a primary again."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing

from harness import fixtures, load, postgres
from harness.context import RunContext
from harness.forwarder import forwarding
from harness.server import Server

PROGRAMS = (*postgres.PROGRAMS, "pg_basebackup")
FAULT_SECONDS = 4
MAX_SECONDS_TO_RECOVER = 3
_END_CONNECTIONS = """SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity
    WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()"""


def run(context: RunContext) -> None:
    with ExitStack() as stack:
        primary = stack.enter_context(postgres.cluster(context))
        address = stack.enter_context(forwarding(primary))
        standby = stack.enter_context(postgres.standby(context, primary))
        server = Server(context, "server", primary)
        server.environment["DATABASE_URL"] = address.url()

        def route_to_standby() -> None:
            address.target = standby
            primary.sql(_END_CONNECTIONS)

        def route_to_primary() -> None:
            address.target = primary

        def demote_primary() -> None:
            primary.sql("ALTER SYSTEM SET default_transaction_read_only = on")
            primary.sql("SELECT pg_reload_conf()")

        def route_to_promoted_standby() -> None:
            standby.promote()
            address.target = standby

        with server:
            _fault(context, server, "A standby", route_to_standby, route_to_primary)
        with server:
            _fault(context, server, "A demoted primary", demote_primary, route_to_promoted_standby)


def _fault(
    context: RunContext, server: Server, case: str, begin: Callable[[], None], end: Callable[[], None]
) -> None:
    with load.probing(server.client, {"opaque": load.TOKENS["opaque"]}, 20) as samples:
        time.sleep(1)
        begin()
        time.sleep(FAULT_SECONDS)
        database_up = server.metric("database_up")
        end()
        ended = time.monotonic()
        time.sleep(MAX_SECONDS_TO_RECOVER + 1)
    refused = [sample.answered for sample in samples["opaque"] if sample.reply.status == 503]
    recovery = max(0, max(refused, default=ended) - ended)
    context.report(
        f"{case}: database_up was {database_up:.0f}; last 503 {recovery:.2f} s after the primary's return"
    )
    context.expect(refused, f"{case}: control: no write failed")
    context.expect(database_up == 0, f"{case}: the database counted as up")
    context.expect(
        recovery < MAX_SECONDS_TO_RECOVER, f"{case}: service took over {MAX_SECONDS_TO_RECOVER} s to return"
    )
    with closing(server.client()) as client:
        context.expect(fixtures.token(client, "opaque").status == 200, f"{case}: service did not return")
