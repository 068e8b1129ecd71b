"""Runs a Grantry server with its own folder and port."""

import base64
import json
import os
import secrets
import select
import sqlite3
import ssl
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from harness import fixtures, machine
from harness.client import Client
from harness.context import RunContext
from harness.postgres import Postgres, cluster

MASTER_KEY = base64.b64encode(secrets.token_bytes(32)).decode()
DATABASES = ("SQLite", "PostgreSQL")


class StartError(Exception):
    """The server exited before it listened."""

    def __init__(self, code: int, log: str) -> None:
        super().__init__(f"the server ended with {code}:\n{log}")
        self.code, self.last_line = code, log.strip().rpartition("\n")[2]


class Server:
    """A server that runs for the length of a `with` block.

    `settings` go under the config's `server` key. `more` is declared in addition to the fixtures.
    """

    def __init__(
        self,
        context: RunContext,
        name: str,
        postgres: Postgres | None = None,
        settings: Mapping[str, Any] | None = None,
        more: Mapping[str, Any] | None = None,
    ) -> None:
        self.binary, self.postgres, self.port = context.binary, postgres, machine.free_port()
        self.folder = context.folder / name.replace(" ", "-").replace(",", "")
        self.data, self.log = self.folder / "data", self.folder / "log"
        self.tls: ssl.SSLContext | None = None
        self.wrapper: Sequence[str] = ()
        self.environment = fixtures.environment() | {"PATH": os.environ["PATH"], "MASTER_KEY": MASTER_KEY}
        server = {"listen": f"127.0.0.1:{self.port}", "master_key": {"env": "MASTER_KEY"}, **(settings or {})}
        if postgres:
            self.environment["DATABASE_URL"] = postgres.url()
            server["database"] = {"env": "DATABASE_URL"}
        (self.folder / "config").mkdir(parents=True)
        self.write("server.yaml", {"server": server})
        self.write("fixtures.yaml", fixtures.declarations())
        if more:
            self.write("more.yaml", more)

    def __enter__(self) -> "Server":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def write(self, name: str, document: Mapping[str, Any]) -> None:
        (self.folder / "config" / name).write_text(json.dumps(document, indent=1))

    def start(self) -> None:
        with self.log.open("ab") as log:
            offset = log.tell()
            self.process = subprocess.Popen(
                [*self.wrapper, self.binary, "serve"],
                cwd=self.folder,
                env=self.environment,
                stdout=subprocess.PIPE,
                stderr=log,
            )
        # The server prints one line when it listens.
        output = self.process.stdout
        if not (output and select.select([output], [], [], 60)[0] and output.readline()):
            raise StartError(self._await_end(5), self.log.read_bytes()[offset:].decode())

    def start_error(self) -> StartError | None:
        """Tries to start the server, and returns the error, or None if it started."""
        try:
            with self:
                return None
        except StartError as error:
            return error

    def stop(self) -> int:
        self.process.terminate()
        return self._await_end(30)

    def kill(self) -> None:
        self.process.kill()
        self._await_end(30)

    def _await_end(self, seconds: int) -> int:
        try:
            self.process.wait(seconds)
        except subprocess.TimeoutExpired:
            self.process.kill()
        if self.process.stdout:
            self.process.stdout.close()
        return self.process.wait()

    def client(self) -> Client:
        return Client(self.port, self.tls)

    def command(self, *arguments: str | Path, stdin: str = "") -> str:
        """Runs a `grantry` subcommand on this server's config, and returns its output."""
        done = subprocess.run(
            [self.binary, *arguments],
            cwd=self.folder,
            env=self.environment,
            input=stdin,
            capture_output=True,
            text=True,
            timeout=120,
        )
        with self.log.open("a") as log:
            log.write(done.stderr)
        if done.returncode:
            raise RuntimeError(f"grantry {arguments[0]} failed: {done.stdout}{done.stderr}")
        return done.stdout

    def sql(self, statement: str) -> str:
        """Runs a statement on the server's database, and returns the first value of the result, or ""."""
        if self.postgres:
            return self.postgres.sql(statement)
        with closing(sqlite3.connect(self.data / "grantry.db", timeout=30)) as database, database:
            row = database.execute(statement).fetchone()
        return str(row[0]) if row else ""

    def metric(self, name: str) -> float:
        with closing(self.client()) as client:
            lines = client.get("/metrics").ok().body.decode().splitlines()
        return next(float(line.split()[-1]) for line in lines if line.startswith(f"grantry_{name} "))

    def peak_megabytes(self) -> float:
        return machine.peak_megabytes(self.process.pid)


@contextmanager
def database(context: RunContext, name: str) -> Iterator[Postgres | None]:
    """Yields the `postgres` argument of `Server` for a name in `DATABASES`."""
    if name == "SQLite":
        yield None
    else:
        with cluster(context) as postgres:
            yield postgres
