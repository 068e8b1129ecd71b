"""Measures the time from process start to the first token, on the starter config and an existing database."""

import time

from support import workloads
from support.bench import Bench, print_verdicts
from support.grantry import Grantry
from support.rounds import Spread

STARTS = 15
MAX_MILLISECONDS = 200


def run(bench: Bench) -> None:
    with Grantry(bench.release) as server:
        workloads.token(server, "demo")
        times = Spread([_restart(server) for _ in range(STARTS)])
    what, target = "Start-up to the first token, ms", f"Under {MAX_MILLISECONDS}"
    print_verdicts([bench.judge(what, f"{times:.0f}", target, times.median < MAX_MILLISECONDS)])


def _restart(server: Grantry) -> float:
    server.stop()
    started = time.perf_counter()
    server.start()
    workloads.token(server, "demo")
    return (time.perf_counter() - started) * 1e3
