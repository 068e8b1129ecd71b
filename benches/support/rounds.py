"""Alternates short runs between workloads, so that a drift in the machine's speed affects all equally."""

import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import median

from support import cores, wrk
from support.bench import Bench
from support.workloads import Workload

# A run is repeated if other processes used more than this share of a core.
MAX_FOREIGN_CPU_SHARE = 0.05
ATTEMPTS = 100
# The seconds of load before a JIT server is measured. Node is slow again after it was suspended for the other
# servers' warm-up.
JIT_LEAD_IN = 8


@dataclass(frozen=True)
class Spread:
    """One value for each round. It is formatted as "median (minimum to maximum)"."""

    values: Sequence[float]

    @property
    def median(self) -> float:
        return median(self.values)

    def __format__(self, form: str) -> str:
        return f"{self.median:{form}} ({min(self.values):{form}} to {max(self.values):{form}})"

    def __truediv__(self, other: "Spread") -> "Spread":
        """Divides round by round."""
        return Spread([ours / theirs for ours, theirs in zip(self.values, other.values, strict=True)])


@dataclass
class Series:
    """The runs of one workload."""

    runs: list[wrk.Run] = field(default_factory=list)

    TITLES = ("Per second, median (slowest to fastest run)", "p99")

    @property
    def rate(self) -> Spread:
        return Spread([run.rate for run in self.runs])

    @property
    def p99_ms(self) -> Spread:
        return Spread([run.p99_ms for run in self.runs])

    def cells(self) -> list[str]:
        return [f"{self.rate:,.0f}", f"{self.p99_ms.median:,.1f} ms"]


def alternate(bench: Bench, workloads: Mapping[str, Workload], is_warm: bool = False) -> dict[str, Series]:
    """Measures each workload once in every round, and returns the series by name."""
    if not (is_warm or bench.is_trial):
        for workload in workloads.values():
            with workload.server.resumed():
                wrk.run(
                    workload.server, workload.prepare(), JIT_LEAD_IN if workload.server.warm_up_seconds else 1
                )
    measured = {name: Series() for name in workloads}
    for _ in range(bench.rounds):
        for name, workload in workloads.items():
            measured[name].runs.append(undisturbed_run(bench, name, workload))
    return measured


def undisturbed_run(bench: Bench, name: str, workload: Workload) -> wrk.Run:
    """Runs wrk, and repeats the run while other programs use too much CPU."""
    for _ in range(ATTEMPTS):
        with workload.server.resumed():
            load = workload.prepare()
            started, before = time.monotonic(), cores.foreign_seconds()
            run = wrk.run(workload.server, load, bench.seconds)
            share = (cores.foreign_seconds() - before) / (time.monotonic() - started)
        remark = f"; others took {share:.0%} of a core" if share > MAX_FOREIGN_CPU_SHARE else ""
        print(f"  {name}: {run.rate:,.0f}/s, p99 {run.p99_ms:.1f} ms{remark}", file=sys.stderr)
        if bench.is_trial or not remark:
            return run
    raise RuntimeError("the machine is too busy to measure on")
