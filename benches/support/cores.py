"""Pins the server and the load generator to separate cores, and measures other programs' use of them."""

import os
from contextlib import suppress
from pathlib import Path

from harness import machine

SERVER, LOAD = sorted(os.sched_getaffinity(0))[:2]


def pin(pid: int, *cores: int) -> None:
    """Restricts every thread of a process and of its descendants to `cores`."""
    # Make two passes, because a thread that is not yet pinned may start another in the meantime.
    for member in [*machine.process_tree(pid)] * 2:
        for thread in Path(f"/proc/{member}/task").glob("*"):
            with suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread.name), cores)


def foreign_seconds() -> float:
    """Returns the user and stolen CPU time of the two cores, minus that of our process tree.

    System time is left out, because our own load causes it.
    """
    ticks = 0
    for line in Path("/proc/stat").read_text().splitlines():
        name, *fields = line.split()
        if name in (f"cpu{SERVER}", f"cpu{LOAD}"):
            user, nice, _system, _idle, _iowait, _irq, _softirq, steal = map(int, fields[:8])
            ticks += user + nice + steal
    ours = sum(int(fields[11]) + int(fields[13]) for fields in machine.process_tree(os.getpid()).values())
    return (ticks - ours) / os.sysconf("SC_CLK_TCK")
