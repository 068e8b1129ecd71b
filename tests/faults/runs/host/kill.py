"""kill -9 under a mixed load loses nothing that was answered."""

import random
import time
from contextlib import closing

from harness import postgres
from harness.client import UNANSWERED
from harness.ledger import Ledger
from harness.server import DATABASES, Server, database
from harness.trial import Trial, wait_until

PROGRAMS = postgres.PROGRAMS
POSTGRES_CRASHES_EVERY = 10


def run(trial: Trial) -> None:
    for name in DATABASES:
        with database(trial, name) as cluster, Server(trial, name, cluster) as server:
            ledger = Ledger()
            for number in range(trial.rounds):
                _kill_under_load(server, ledger, number % POSTGRES_CRASHES_EVERY == 0)
                server.start()
                with closing(server.client()) as client:
                    trial.expect_none(ledger.losses(client, only_new=True), f"{name}: lost in round {number}")
            trial.report(f"{name}: {trial.rounds} rounds, {ledger}")
            _verify_all(trial, name, server, ledger)


def _kill_under_load(server: Server, ledger: Ledger, with_postgres: bool) -> None:
    before = ledger.answered.total()
    with ledger.load(server.client):
        wait_until(lambda: ledger.answered.total() > before + 100, "the load to start")
        time.sleep(random.uniform(0, 0.4))
        server.kill()
        if server.postgres and with_postgres:
            server.postgres.stop(postgres.IMMEDIATE)
    if server.postgres and with_postgres:
        server.postgres.start()


def _verify_all(trial: Trial, name: str, server: Server, ledger: Ledger) -> None:
    client = server.client()
    trial.expect_none(ledger.failures(UNANSWERED), f"{name}: refusals")
    trial.expect_none(ledger.losses(client), f"{name}: lost at the end")
    in_doubt = sum(len(states) > 1 for states in ledger.states.values())
    refreshes = ledger.use_refresh_tokens(client)
    trial.expect_none([str(one) for one in refreshes if one.status != 200], f"{name}: failed refreshes")
    trial.report(f"{name}: {len(refreshes):,} live grants refreshed; {in_doubt} objects were left in doubt")
    if not server.postgres:
        trial.expect(server.sql("PRAGMA integrity_check") == "ok", "the database is corrupt")

    server.sql("DELETE FROM tokens WHERE id = (SELECT max(id) FROM tokens)")
    trial.expect(len(ledger.losses(client, only_new=True)) == 1, "control: a deleted token went unnoticed")
