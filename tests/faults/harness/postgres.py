"""A temporary PostgreSQL cluster with fsync on, which a run can stop, freeze and replicate."""

import os
import secrets
import shutil
import signal
import subprocess
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

from harness import machine
from harness.context import RunContext, wait_until

PROGRAMS = ("initdb", "postgres", "pg_isready", "psql")
FAST, IMMEDIATE = signal.SIGINT, signal.SIGQUIT

# PostgreSQL refuses to run as root.
_OWNER: dict[str, Any] = (
    {"user": "postgres", "group": "postgres", "extra_groups": []} if os.getuid() == 0 else {}
)


def program_folders() -> list[str]:
    """Returns the folder of the newest PostgreSQL server, which Debian keeps off the PATH."""
    folders = sorted(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda path: float(path.parent.name))
    return [str(folder) for folder in folders[-1:]]


class Postgres:
    """A new cluster, or a streaming standby of `primary` if that is given."""

    def __init__(self, folder: Path, primary: "Postgres | None" = None) -> None:
        self.folder, self.data, self.port = folder, folder / "data", machine.free_port()
        self.password: str = primary.password if primary else secrets.token_hex(16)
        self.settings = {
            "port": str(self.port),
            "listen_addresses": "127.0.0.1",
            "unix_socket_directories": "",
            "fsync": "on",
        }
        self._frozen: list[int] = []
        folder.mkdir()
        if _OWNER:
            shutil.chown(folder, "postgres")
        if primary:
            command = ["pg_basebackup", "-d", primary.url(), "--write-recovery-conf", "--checkpoint=fast"]
        else:
            command = ["initdb", "-U", "grantry", "-E", "UTF8", "--locale", "C", "-A", "scram-sha-256"]
            command += ["--pwfile", self.write_private_file("password", self.password)]
        subprocess.run(
            [*command, "-D", self.data, "--no-sync"],
            cwd=folder,
            stdout=subprocess.DEVNULL,
            check=True,
            **_OWNER,
        )

    def write_private_file(self, name: str, text: str) -> str:
        """Writes a file that only PostgreSQL can read."""
        path = self.folder / name
        path.touch(0o600)
        path.write_text(text)
        if _OWNER:
            shutil.chown(path, "postgres")
        return str(path)

    def url(self, name: str = "postgres") -> str:
        return f"postgres://grantry:{self.password}@127.0.0.1:{self.port}/{name}"

    def sql(self, statement: str) -> str:
        return subprocess.check_output(["psql", "-XAtq", "-c", statement, self.url()], text=True).strip()

    def start(self) -> None:
        options = [f"--{name}={value}" for name, value in self.settings.items()]
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                ["postgres", "-D", self.data, *options], cwd=self.folder, stdout=log, stderr=log, **_OWNER
            )
        ready = ["pg_isready", "-q", "-h", "127.0.0.1", "-p", str(self.port), "-U", "grantry"]
        wait_until(lambda: subprocess.run(ready).returncode == 0, "PostgreSQL to start", 60)

    def stop(self, mode: signal.Signals = FAST) -> None:
        self.thaw()
        self.process.send_signal(mode)
        self.process.wait(60)

    def stop_replicating(self) -> None:
        """Disconnects a standby from its primary, so that it misses all later commits."""
        self.sql("ALTER SYSTEM SET primary_conninfo = ''")
        self.sql("SELECT pg_reload_conf()")
        wait_until(
            lambda: self.sql("SELECT count(*) FROM pg_stat_wal_receiver") == "0", "replication to stop"
        )

    def promote(self) -> None:
        self.sql("SELECT pg_promote()")

    def freeze(self) -> None:
        """Suspends every PostgreSQL process, so that connections stay open and get no answer."""
        # Suspend the postmaster first, so that it starts no more children.
        self.process.send_signal(signal.SIGSTOP)
        self._frozen = list(machine.process_tree(self.process.pid))
        self._signal_frozen(signal.SIGSTOP)

    def thaw(self) -> None:
        self._signal_frozen(signal.SIGCONT)
        self._frozen = []

    def _signal_frozen(self, number: signal.Signals) -> None:
        for pid in reversed(self._frozen):
            with suppress(ProcessLookupError):
                os.kill(pid, number)


def cluster(context: RunContext) -> AbstractContextManager[Postgres]:
    return _running(Postgres(context.folder / "cluster"))


def standby(context: RunContext, primary: Postgres) -> AbstractContextManager[Postgres]:
    return _running(Postgres(context.folder / "standby", primary))


@contextmanager
def _running(postgres: Postgres) -> Iterator[Postgres]:
    try:
        postgres.start()
        yield postgres
    finally:
        postgres.stop(IMMEDIATE)
