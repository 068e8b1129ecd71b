"""A full or read-only disk gives clear errors and harms nothing. This run mounts one, so it needs root."""

import errno
import os
import re
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from harness import cast, load
from harness.ledger import Ledger
from harness.server import Server
from harness.trial import Trial, wait_until

PROGRAMS = ("mount", "umount", "mkfs.ext4", "chattr")
FULL = "disk is full|No space left"
READ_ONLY = "(?i)read-?only|not permitted|I/O error"


def run(trial: Trial) -> None:
    if os.getuid() != 0:
        raise PermissionError("only root can mount the disk that this run fills")
    server, ledger = Server(trial, "server"), Ledger()
    ballast = server.data / "ballast"
    files = [server.data, server.data / "grantry.db", server.data / "grantry.db-wal"]
    with _disk(trial.folder / "disk.img", server.data):
        _fill(ballast)
        _expect_refusal(trial, server, "Full at the first start", FULL)
        ballast.unlink()

        with server:
            _while_serving(trial, server, ledger, "Full", FULL, lambda: _fill(ballast), ballast.unlink)
            # A file system cannot be remounted read-only while a file on it is open for writing.
            _while_serving(
                trial,
                server,
                ledger,
                "Immutable",
                READ_ONLY,
                lambda: _system("chattr", "+i", *files),
                lambda: _system("chattr", "-i", *files),
            )

        _system("mount", "-o", "remount,ro", server.data)
        _expect_refusal(trial, server, "Read-only at a start", READ_ONLY)
        _system("mount", "-o", "remount,rw", server.data)

        with server:
            trial.expect_none(ledger.losses(server.client()), "lost after a restart")
        trial.expect(server.sql("PRAGMA integrity_check") == "ok", "the database is corrupt")
        trial.report(f"Checked again after a restart: {ledger}")


def _while_serving(
    trial: Trial,
    server: Server,
    ledger: Ledger,
    case: str,
    cause: str,
    begin: Callable[[], None],
    end: Callable[[], None],
) -> None:
    ledger.failed.clear()
    logged, client = server.log.stat().st_size, server.client()
    with (
        ledger.load(server.client, 0.002),
        load.probing(server.client, {"JWT": load.TOKENS["JWT"]}) as samples,
    ):
        time.sleep(1)
        begin()
        wait_until(lambda: len(ledger.failed) > 1000, "writes to fail", 60)
        time.sleep(2)
        end()
        back = wait_until(lambda: cast.token(client, "opaque").status == 200, "service to return")
        time.sleep(1)
        refused = len(ledger.failed)
        time.sleep(1)
    said = re.search('reason="([^"]*)', server.log.read_bytes()[logged:].decode())
    reason = said[1] if said else "nothing"
    trial.report(
        f"{case} while serving: {refused:,} refusals, back after {back:.2f} s; the log says: {reason}"
    )
    trial.expect(re.search(cause, reason), f"{case}: the log does not name the cause")
    trial.expect(len(ledger.failed) == refused, f"{case}: writes still fail")
    trial.expect_none(ledger.failures(503), f"{case}: other errors than 503")
    trial.expect_none(load.failures(samples), f"{case}: failed")
    with closing(client):
        trial.expect_none(ledger.losses(client), f"{case}: lost")


def _expect_refusal(trial: Trial, server: Server, case: str, cause: str) -> None:
    refusal = server.refusal_to_start()
    said = refusal.last_line if refusal else "it started"
    trial.report(f"{case}: {said}")
    is_clear = refusal and refusal.code == 1 and "grantry.db" in said and re.search(cause, said)
    trial.expect(is_clear, f"{case}: no refusal that names the file and the cause")


def _fill(path: Path) -> None:
    with path.open("wb", buffering=0) as file:
        # Again after a sync, which frees what was only reserved.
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
    folder.mkdir()
    _system("mkfs.ext4", "-q", "-m", "0", "-b", "4096", image, "48M")
    _system("mount", "-o", "loop", image, folder)
    try:
        yield
    finally:
        _system("umount", folder)


def _system(*command: str | Path) -> None:
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
