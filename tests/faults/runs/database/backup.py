"""A backup that was taken under load restores, and its refresh tokens work."""

import subprocess
import time

from harness import cast, postgres
from harness.ledger import Ledger
from harness.server import DATABASES, Server, database
from harness.trial import REPOSITORY, Trial

PROGRAMS = (*postgres.PROGRAMS, "pg_dump", "pg_restore")
_BACK_UP = {
    "SQLite": "grantry backup FILE",
    "PostgreSQL": 'pg_dump --format=custom --file FILE "$DATABASE_URL"',
}
_RESTORE = {
    "SQLite": "grantry restore FILE",
    "PostgreSQL": 'pg_restore --no-owner --dbname "$DATABASE_URL" FILE',
}


def run(trial: Trial) -> None:
    for name in DATABASES:
        with database(trial, name) as cluster, Server(trial, name, cluster) as server:
            # Only of the first is it known that all of it is older than the backup.
            earlier, ongoing = Ledger(), Ledger()
            with ongoing.load(server.client):
                with earlier.load(server.client):
                    time.sleep(5)
                before, started = ongoing.answered.total(), time.monotonic()
                _as_documented(server, _BACK_UP[name])
                seconds, meanwhile = time.monotonic() - started, ongoing.answered.total() - before
            later = cast.sign_in(server.client()).ok()["refresh_token"]
            server.stop()

            _lose_database(server)
            _as_documented(server, _RESTORE[name])
            server.start()
            client = server.client()
            trial.expect_none(earlier.failures() + ongoing.failures(), f"{name}: failed requests")
            trial.expect_none(earlier.losses(client), f"{name}: not in the backup")
            trial.report(f"{name}: taken in {seconds:.2f} s, beside {meanwhile} operations; holds {earlier}")
            refreshes = earlier.use_refresh_tokens(client)
            trial.report(f"{name}: {len(refreshes)} restored refresh tokens used")
            trial.expect(meanwhile and refreshes, f"{name}: there was no load")
            trial.expect_none(
                [str(one) for one in refreshes if one.status != 200], f"{name}: failed refreshes"
            )
            trial.expect(cast.refresh(client, later).status == 400, "control: this is not the backup")


def _lose_database(server: Server) -> None:
    if server.postgres:
        server.postgres.sql("CREATE DATABASE restored")
        server.environment["DATABASE_URL"] = server.postgres.url("restored")
    else:
        for path in list(server.data.glob("grantry.db*")):
            path.rename(server.folder / path.name)


def _as_documented(server: Server, command: str) -> None:
    if f"`{command}`" not in (REPOSITORY / "docs/operations/README.md").read_text():
        raise LookupError(f"docs/operations/README.md no longer says: {command}")
    environment = server.environment | {"PATH": f"{server.binary.parent}:{server.environment['PATH']}"}
    subprocess.run(
        ["sh", "-c", command], cwd=server.folder, env=environment, stdout=subprocess.DEVNULL, check=True
    )
