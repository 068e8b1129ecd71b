"""Connections that reach a read-only PostgreSQL are replaced once their address leads to a primary again."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing

from harness import cast, load, postgres
from harness.forwarder import forwarding
from harness.server import Server
from harness.trial import Trial

PROGRAMS = (*postgres.PROGRAMS, "pg_basebackup")
FAULT_SECONDS = 4
MOST_TO_RETURN = 3
_END_CONNECTIONS = """SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity
    WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()"""


def run(trial: Trial) -> None:
    with ExitStack() as stack:
        primary = stack.enter_context(postgres.cluster(trial))
        address = stack.enter_context(forwarding(primary))
        standby = stack.enter_context(postgres.standby(trial, primary))
        server = Server(trial, "server", primary)
        server.environment["DATABASE_URL"] = address.url()

        def lead_to_standby() -> None:
            address.target = standby
            primary.sql(_END_CONNECTIONS)

        def lead_to_primary() -> None:
            address.target = primary

        def demote_primary() -> None:
            primary.sql("ALTER SYSTEM SET default_transaction_read_only = on")
            primary.sql("SELECT pg_reload_conf()")

        def lead_to_promoted_standby() -> None:
            standby.promote()
            address.target = standby

        with server:
            _fault(trial, server, "A standby", lead_to_standby, lead_to_primary)
        with server:
            _fault(trial, server, "A demoted primary", demote_primary, lead_to_promoted_standby)


def _fault(
    trial: Trial, server: Server, case: str, begin: Callable[[], None], end: Callable[[], None]
) -> None:
    with load.probing(server.client, {"opaque": load.TOKENS["opaque"]}, 20) as samples:
        time.sleep(1)
        begin()
        time.sleep(FAULT_SECONDS)
        database_up = server.metric("database_up")
        end()
        ended = time.monotonic()
        time.sleep(MOST_TO_RETURN + 1)
    refused = [sample.answered for sample in samples["opaque"] if sample.reply.status == 503]
    back = max(0, max(refused, default=ended) - ended)
    trial.report(
        f"{case}: database_up was {database_up:.0f}; last 503 {back:.2f} s after the primary's return"
    )
    trial.expect(refused, f"{case}: control: no write failed")
    trial.expect(database_up == 0, f"{case}: the database counted as up")
    trial.expect(back < MOST_TO_RETURN, f"{case}: service took over {MOST_TO_RETURN} s to return")
    with closing(server.client()) as client:
        trial.expect(cast.token(client, "opaque").status == 200, f"{case}: service did not return")
