"""A backup taken under load can be restored, and its refresh tokens work."""

import subprocess
import time

from harness import fixtures, postgres
from harness.context import REPOSITORY, RunContext
from harness.operation_log import OperationLog
from harness.server import DATABASES, Server, database

PROGRAMS = (*postgres.PROGRAMS, "pg_dump", "pg_restore")
_BACK_UP = {
    "SQLite": "grantry backup FILE",
    "PostgreSQL": 'pg_dump --format=custom --file FILE "$DATABASE_URL"',
}
_RESTORE = {
    "SQLite": "grantry restore FILE",
    "PostgreSQL": 'pg_restore --no-owner --dbname "$DATABASE_URL" FILE',
}


def run(context: RunContext) -> None:
    for name in DATABASES:
        with database(context, name) as cluster, Server(context, name, cluster) as server:
            # `earlier` ends before the backup starts, so the backup must contain all of its operations.
            earlier, ongoing = OperationLog(), OperationLog()
            with ongoing.load(server.client):
                with earlier.load(server.client):
                    time.sleep(5)
                before, started = ongoing.answered.total(), time.monotonic()
                _run_documented_command(server, _BACK_UP[name])
                seconds, concurrent = time.monotonic() - started, ongoing.answered.total() - before
            later = fixtures.sign_in(server.client()).ok()["refresh_token"]
            server.stop()

            _lose_database(server)
            _run_documented_command(server, _RESTORE[name])
            server.start()
            client = server.client()
            context.expect_none(earlier.failures() + ongoing.failures(), f"{name}: failed requests")
            context.expect_none(earlier.losses(client), f"{name}: not in the backup")
            context.report(
                f"{name}: taken in {seconds:.2f} s, beside {concurrent} operations; holds {earlier}"
            )
            refreshes = earlier.use_refresh_tokens(client)
            context.report(f"{name}: {len(refreshes)} restored refresh tokens used")
            context.expect(concurrent and refreshes, f"{name}: there was no load")
            context.expect_none(
                [str(reply) for reply in refreshes if reply.status != 200], f"{name}: failed refreshes"
            )
            context.expect(fixtures.refresh(client, later).status == 400, "control: this is not the backup")


def _lose_database(server: Server) -> None:
    if server.postgres:
        server.postgres.sql("CREATE DATABASE restored")
        server.environment["DATABASE_URL"] = server.postgres.url("restored")
    else:
        for path in list(server.data.glob("grantry.db*")):
            path.rename(server.folder / path.name)


def _run_documented_command(server: Server, command: str) -> None:
    """Runs a shell command, after checking that the operations manual contains it."""
    if f"`{command}`" not in (REPOSITORY / "docs/operations/README.md").read_text():
        raise LookupError(f"docs/operations/README.md does not contain: {command}")
    environment = server.environment | {"PATH": f"{server.binary.parent}:{server.environment['PATH']}"}
    subprocess.run(
        ["sh", "-c", command], cwd=server.folder, env=environment, stdout=subprocess.DEVNULL, check=True
    )
