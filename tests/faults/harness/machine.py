"""Ports, processes and cores."""

import os
import random
import socket
import time
from contextlib import suppress
from pathlib import Path

_UNUSED_PORTS = random.sample(range(20_000, 25_000), 1000)


def free_port() -> int:
    """Below the ephemeral range, so that no outgoing connection takes it while its server restarts."""
    while True:
        port = _UNUSED_PORTS.pop()
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def process_tree(pid: int) -> dict[int, list[str]]:
    """A process and its descendants, each with the fields of its `stat` that follow the name."""
    processes = {}
    for path in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            processes[int(path.name)] = (path / "stat").read_text().rpartition(")")[2].split()
    members = [pid]
    for member in members:
        members += [child for child, fields in processes.items() if int(fields[1]) == member]
    return {member: processes[member] for member in members}


def peak_megabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


class ForeignCpuUsage:
    """How much of a core other programs have taken since this was made."""

    def __init__(self) -> None:
        self._started, self._before = time.monotonic(), _foreign_seconds()

    def __str__(self) -> str:
        share = (_foreign_seconds() - self._before) / (time.monotonic() - self._started)
        return f"others took {max(share, 0):.0%} of a core"


def _foreign_seconds() -> float:
    """User and stolen time, less ours. System time is left out: the load causes it."""
    user, nice, *_, steal = map(int, Path("/proc/stat").read_text().split()[1:9])
    ours = sum(int(fields[11]) + int(fields[13]) for fields in process_tree(os.getpid()).values())
    return (user + nice + steal - ours) / os.sysconf("SC_CLK_TCK")
