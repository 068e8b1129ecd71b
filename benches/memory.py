"""Resident memory on the starter config, with every core available."""

import time
from pathlib import Path

import load
import servers

SETTLING_SECONDS = 5


def measure(release: Path, seconds: int) -> tuple[int, int]:
    """Bytes when idle: after the first start, and after load."""
    with servers.grantry(release) as server:
        started = _settled(server)
        load.run(server, seconds)
        return started, _settled(server)


def _settled(server: servers.Server) -> int:
    time.sleep(SETTLING_SECONDS)
    rollup = Path(f"/proc/{server.pid}/smaps_rollup").read_text()
    return int(rollup.partition("\nRss:")[2].split()[0]) * 1024
