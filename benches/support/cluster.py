"""PostgreSQL with default settings, pinned to wrk's core so that the server has a core to itself."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness.postgres import IMMEDIATE, Postgres
from support import cores


@contextmanager
def cluster() -> Iterator[Postgres]:
    # /var/tmp is on a disk, and the user `postgres` can access it.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name:
        Path(name).chmod(0o711)
        postgres = Postgres(Path(name) / "cluster")
        try:
            postgres.start()
            cores.pin(postgres.process.pid, cores.LOAD)
            yield postgres
        finally:
            postgres.stop(IMMEDIATE)
