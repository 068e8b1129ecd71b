"""PostgreSQL with its default settings, on the core of the load, so that a server has its own to itself."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness.postgres import IMMEDIATE, Postgres
from support import cores


@contextmanager
def cluster() -> Iterator[Postgres]:
    # On a disk, and where the user `postgres` can reach it.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name:
        Path(name).chmod(0o711)
        postgres = Postgres(Path(name) / "cluster")
        try:
            postgres.start()
            cores.pin(postgres.process.pid, cores.LOAD)
            yield postgres
        finally:
            postgres.stop(IMMEDIATE)
