"""Loads a server until its rate is stable. A cold JIT compiler would halve a peer's result."""

import sys
import time
from collections.abc import Sequence
from statistics import geometric_mean, median

from support import cores, wrk
from support.bench import Bench
from support.server import Server
from support.workloads import Workload

# The rate is level when the median of the last WINDOW passes is at most LEVEL times that of the WINDOW passes
# before.
WINDOW, LEVEL = 3, 1.05
MAX_PASSES = 12
# Few connections leave CPU time for the compiler's threads.
CONNECTIONS = 4


def warm_up(bench: Bench, server: Server, workloads: Sequence[Workload]) -> None:
    """Runs every workload in each pass, so that the JIT compiles the code for all of them together."""
    started, rates = time.monotonic(), []
    passes = MAX_PASSES if server.warm_up_seconds and not bench.is_trial else 1
    seconds = server.warm_up_seconds or 1
    with server.resumed():
        # The compiler may use the other core during the warm-up.
        cores.pin(server.pid, cores.SERVER, cores.LOAD)
        while len(rates) < passes and not _is_level(rates):
            runs = [wrk.run(server, workload.prepare(), seconds, CONNECTIONS) for workload in workloads]
            rates.append(geometric_mean(run.rate for run in runs))
            print(f"  warming {server.name}: {rates[-1]:,.0f}/s", file=sys.stderr)
        cores.pin(server.pid, cores.SERVER)
    if server.warm_up_seconds:
        state = "level" if _is_level(rates) else "**not yet level**"
        print(f"{server.name}'s rate was {state} after {time.monotonic() - started:.0f} s of warm-up.")


def _is_level(rates: Sequence[float]) -> bool:
    earlier, later = rates[-2 * WINDOW : -WINDOW], rates[-WINDOW:]
    return len(earlier) == WINDOW and median(later) <= LEVEL * median(earlier)
