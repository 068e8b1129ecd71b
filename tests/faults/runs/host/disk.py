"""A full or read-only disk causes clear errors and no data loss. This run mounts a disk, so it needs root."""

import errno
import os
import re
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from harness import fixtures, load
from harness.context import RunContext, wait_until
from harness.operation_log import OperationLog
from harness.server import Server

PROGRAMS = ("mount", "umount", "mkfs.ext4", "chattr")
FULL = "disk is full|No space left"
READ_ONLY = "(?i)read-?only|not permitted|I/O error"


def run(context: RunContext) -> None:
    if os.getuid() != 0:
        raise PermissionError("only root can mount the disk that this run fills")
    server, operations = Server(context, "server"), OperationLog()
    filler = server.data / "ballast"
    files = [server.data, server.data / "grantry.db", server.data / "grantry.db-wal"]
    with _disk(context.folder / "disk.img", server.data):
        _fill(filler)
        _expect_start_error(context, server, "Full at the first start", FULL)
        filler.unlink()

        with server:
            _while_serving(context, server, operations, "Full", FULL, lambda: _fill(filler), filler.unlink)
            # A file system cannot be remounted read-only while a file on it is open for writing.
            _while_serving(
                context,
                server,
                operations,
                "Immutable",
                READ_ONLY,
                lambda: _system("chattr", "+i", *files),
                lambda: _system("chattr", "-i", *files),
            )

        _system("mount", "-o", "remount,ro", server.data)
        _expect_start_error(context, server, "Read-only at a start", READ_ONLY)
        _system("mount", "-o", "remount,rw", server.data)

        with server:
            context.expect_none(operations.losses(server.client()), "lost after a restart")
        context.expect(server.sql("PRAGMA integrity_check") == "ok", "the database is corrupt")
        context.report(f"Checked again after a restart: {operations}")


def _while_serving(
    context: RunContext,
    server: Server,
    operations: OperationLog,
    case: str,
    cause: str,
    begin: Callable[[], None],
    end: Callable[[], None],
) -> None:
    """Applies a disk fault from `begin` to `end` under load. The log must match the pattern `cause`."""
    operations.failed.clear()
    logged, client = server.log.stat().st_size, server.client()
    with (
        operations.load(server.client, 0.002),
        load.probing(server.client, {"JWT": load.TOKENS["JWT"]}) as samples,
    ):
        time.sleep(1)
        begin()
        wait_until(lambda: len(operations.failed) > 1000, "writes to fail", 60)
        time.sleep(2)
        end()
        recovery = wait_until(lambda: fixtures.token(client, "opaque").status == 200, "service to return")
        time.sleep(1)
        refused = len(operations.failed)
        time.sleep(1)
    message = re.search('reason="([^"]*)', server.log.read_bytes()[logged:].decode())
    reason = message[1] if message else "nothing"
    context.report(
        f"{case} while serving: {refused:,} refusals, back after {recovery:.2f} s; the log says: {reason}"
    )
    context.expect(re.search(cause, reason), f"{case}: the log does not name the cause")
    context.expect(len(operations.failed) == refused, f"{case}: writes still fail")
    context.expect_none(operations.failures(503), f"{case}: other errors than 503")
    context.expect_none(load.failures(samples), f"{case}: failed")
    with closing(client):
        context.expect_none(operations.losses(client), f"{case}: lost")


def _expect_start_error(context: RunContext, server: Server, case: str, cause: str) -> None:
    start_error = server.start_error()
    message = start_error.last_line if start_error else "it started"
    context.report(f"{case}: {message}")
    is_clear = start_error and start_error.code == 1 and "grantry.db" in message and re.search(cause, message)
    context.expect(is_clear, f"{case}: no refusal that names the file and the cause")


def _fill(path: Path) -> None:
    """Writes to `path` until the disk is full."""
    with path.open("wb", buffering=0) as file:
        # Repeat after each sync, which frees blocks that were only reserved.
        for _ in range(3):
            try:
                while True:
                    file.write(bytes(1024))
            except OSError as error:
                if error.errno != errno.ENOSPC:
                    raise
            os.fsync(file.fileno())


@contextmanager
def _disk(image: Path, folder: Path) -> Iterator[None]:
    """Mounts a new 48 MB file system at `folder` during the block."""
    folder.mkdir()
    _system("mkfs.ext4", "-q", "-m", "0", "-b", "4096", image, "48M")
    _system("mount", "-o", "loop", image, folder)
    try:
        yield
    finally:
        _system("umount", folder)


def _system(*command: str | Path) -> None:
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
