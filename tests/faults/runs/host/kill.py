"""kill -9 under a mixed load loses no acknowledged operation."""

import random
import time
from contextlib import closing

from harness import postgres
from harness.client import UNANSWERED
from harness.context import RunContext, wait_until
from harness.operation_log import OperationLog
from harness.server import DATABASES, Server, database

PROGRAMS = postgres.PROGRAMS
POSTGRES_CRASHES_EVERY = 10


def run(context: RunContext) -> None:
    for name in DATABASES:
        with database(context, name) as cluster, Server(context, name, cluster) as server:
            operations = OperationLog()
            for number in range(context.rounds):
                _kill_under_load(server, operations, number % POSTGRES_CRASHES_EVERY == 0)
                server.start()
                with closing(server.client()) as client:
                    context.expect_none(
                        operations.losses(client, only_new=True), f"{name}: lost in round {number}"
                    )
            context.report(f"{name}: {context.rounds} rounds, {operations}")
            _verify_all(context, name, server, operations)


def _kill_under_load(server: Server, operations: OperationLog, with_postgres: bool) -> None:
    before = operations.answered.total()
    with operations.load(server.client):
        wait_until(lambda: operations.answered.total() > before + 100, "the load to start")
        time.sleep(random.uniform(0, 0.4))
        server.kill()
        if server.postgres and with_postgres:
            server.postgres.stop(postgres.IMMEDIATE)
    if server.postgres and with_postgres:
        server.postgres.start()


def _verify_all(context: RunContext, name: str, server: Server, operations: OperationLog) -> None:
    client = server.client()
    context.expect_none(operations.failures(UNANSWERED), f"{name}: refusals")
    context.expect_none(operations.losses(client), f"{name}: lost at the end")
    in_doubt = sum(len(states) > 1 for states in operations.states.values())
    refreshes = operations.use_refresh_tokens(client)
    context.expect_none(
        [str(reply) for reply in refreshes if reply.status != 200], f"{name}: failed refreshes"
    )
    context.report(f"{name}: {len(refreshes):,} live grants refreshed; {in_doubt} objects were left in doubt")
    if not server.postgres:
        context.expect(server.sql("PRAGMA integrity_check") == "ok", "the database is corrupt")

    server.sql("DELETE FROM tokens WHERE id = (SELECT max(id) FROM tokens)")
    context.expect(
        len(operations.losses(client, only_new=True)) == 1, "control: a deleted token went unnoticed"
    )
