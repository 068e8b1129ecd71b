"""Helpers for this machine's ports, processes and CPU usage."""

import os
import random
import socket
import time
from contextlib import suppress
from pathlib import Path

_UNUSED_PORTS = random.sample(range(20_000, 25_000), 1000)


def free_port() -> int:
    """Returns an unused port.

    It is below the ephemeral range, so that no outgoing connection takes it while its server restarts.
    """
    while True:
        port = _UNUSED_PORTS.pop()
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def process_tree(pid: int) -> dict[int, list[str]]:
    """Maps a process and its descendants to the fields of their `/proc/PID/stat` after the name."""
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
    """Reports the share of a core that other programs have used since this object was created."""

    def __init__(self) -> None:
        self._started, self._before = time.monotonic(), _foreign_seconds()

    def __str__(self) -> str:
        share = (_foreign_seconds() - self._before) / (time.monotonic() - self._started)
        return f"others took {max(share, 0):.0%} of a core"


def _foreign_seconds() -> float:
    """Returns the machine's user and stolen CPU time, minus that of our process tree.

    System time is left out, because our own load causes it.
    """
    user, nice, *_, steal = map(int, Path("/proc/stat").read_text().split()[1:9])
    ours = sum(int(fields[11]) + int(fields[13]) for fields in process_tree(os.getpid()).values())
    return (user + nice + steal - ours) / os.sysconf("SC_CLK_TCK")
