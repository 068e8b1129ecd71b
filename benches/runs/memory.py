"""Resident memory on the starter config, with every core available."""

import os
import shutil
import tempfile
import time
from pathlib import Path

from support import workloads, wrk
from support.bench import Bench, print_verdicts
from support.grantry import Grantry

SETTLING_SECONDS = LOAD_SECONDS = 5
MAX_MEGABYTES = 30


def run(bench: Bench) -> None:
    seconds = 1 if bench.is_trial else LOAD_SECONDS
    read, copied = (_measure(bench.release, seconds, from_disk) for from_disk in (True, False))
    result = "{:.1f} MB after start, {:.1f} MB after load".format
    what, target = "Resident memory when idle, the binary read from disk", f"Under {MAX_MEGABYTES} MB"
    verdict = bench.judge(what, result(*read), target, max(read) < MAX_MEGABYTES)
    print_verdicts([verdict, ["The same, the binary just copied", result(*copied), ""]])


def _measure(release: Path, seconds: int, from_disk: bool) -> tuple[float, float]:
    """Returns the idle server's megabytes after its first start, and after load.

    A binary that was just written is cached in large pieces, which the kernel maps whole at the first touch.
    """
    with tempfile.TemporaryDirectory(dir=release) as name:
        for file in [release / "grantry", *release.glob("*.so")]:
            with Path(shutil.copy(file, name)).open() as copy:
                if from_disk:
                    os.fsync(copy.fileno())
                    os.posix_fadvise(copy.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        with Grantry(Path(name)) as server:
            started = _settled(server)
            wrk.run(server, workloads.issue(server, "demo").prepare(), seconds)
            return started, _settled(server)


def _settled(server: Grantry) -> float:
    time.sleep(SETTLING_SECONDS)
    return server.resident_bytes() / 1e6
