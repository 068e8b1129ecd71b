"""From the start of the process to its first token, with the starter config on an existing database."""

import time

from rig import work
from rig.bench import Bench, print_verdicts
from rig.grantry import Grantry
from rig.rounds import Spread

STARTS = 15
MOST_MILLISECONDS = 200


def run(bench: Bench) -> None:
    with Grantry(bench.release) as server:
        work.token(server, "demo")
        times = Spread([_restart(server) for _ in range(STARTS)])
    what, target = "Start-up to the first token, ms", f"Under {MOST_MILLISECONDS}"
    print_verdicts([bench.judge(what, f"{times:.0f}", target, times.median < MOST_MILLISECONDS)])


def _restart(server: Grantry) -> float:
    server.stop()
    started = time.perf_counter()
    server.start()
    work.token(server, "demo")
    return (time.perf_counter() - started) * 1e3
