"""A throwaway PostgreSQL cluster, with fsync on."""

import os
import secrets
import shutil
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from harness import machine
from harness.trial import Trial, wait_until

PROGRAMS = ("initdb", "postgres", "pg_isready", "psql")
FAST, IMMEDIATE = signal.SIGINT, signal.SIGQUIT

# PostgreSQL refuses to run as root.
_OWNER: dict[str, Any] = (
    {"user": "postgres", "group": "postgres", "extra_groups": []} if os.getuid() == 0 else {}
)


def program_folders() -> list[str]:
    """Debian keeps the server's programs off the PATH."""
    folders = sorted(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda path: float(path.parent.name))
    return [str(folder) for folder in folders[-1:]]


class Postgres:
    def __init__(self, folder: Path) -> None:
        self.folder, self.data, self.port = folder, folder / "data", machine.free_port()
        self.password = secrets.token_hex(16)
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
        options = ["-U", "grantry", "-E", "UTF8", "--locale", "C", "-A", "scram-sha-256", "--no-sync"]
        subprocess.run(
            ["initdb", "-D", self.data, *options, "--pwfile", self.give("password", self.password)],
            cwd=folder,
            stdout=subprocess.DEVNULL,
            check=True,
            **_OWNER,
        )

    def give(self, name: str, text: str) -> str:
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

    def freeze(self) -> None:
        # The postmaster first, so that it starts no more children.
        self.process.send_signal(signal.SIGSTOP)
        self._frozen = list(machine.family(self.process.pid))
        self._signal_frozen(signal.SIGSTOP)

    def thaw(self) -> None:
        self._signal_frozen(signal.SIGCONT)
        self._frozen = []

    def _signal_frozen(self, number: signal.Signals) -> None:
        for pid in reversed(self._frozen):
            with suppress(ProcessLookupError):
                os.kill(pid, number)


@contextmanager
def cluster(trial: Trial) -> Iterator[Postgres]:
    postgres = Postgres(trial.folder / "cluster")
    try:
        postgres.start()
        yield postgres
    finally:
        postgres.stop(IMMEDIATE)
