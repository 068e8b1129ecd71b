"""Loading a server until its rate is level. A cold JIT halves a peer's figure."""

import sys
import time
from collections.abc import Sequence
from statistics import geometric_mean, median

from support import cores, wrk
from support.bench import Bench
from support.server import Server
from support.workloads import Workload

# Level is when the median of this many passes is at most this much above that of as many before.
WINDOW, LEVEL = 3, 1.05
MAX_PASSES = 12
# Few, so that the compiler's threads are not crowded out.
CONNECTIONS = 4


def warm_up(bench: Bench, server: Server, workloads: Sequence[Workload]) -> None:
    """Each pass has every kind of work, so that none finds code that was compiled without it."""
    started, rates = time.monotonic(), []
    passes = MAX_PASSES if server.warm_up_seconds and not bench.is_trial else 1
    seconds = server.warm_up_seconds or 1
    with server.resumed():
        # The compiler may have the other core meanwhile.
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
