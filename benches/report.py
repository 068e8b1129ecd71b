"""Runs the benchmarks and prints their figures. Exits with 1 if one misses its target."""

import argparse
import sys
from pathlib import Path
from statistics import median

import memory
import new_client
import throughput

LEAST_SHARE = 0.70
MOST_MEGABYTES = 30
MOST_SECONDS = 1
SAVES = 20


def report_throughput(release: Path, rounds: int, seconds: int) -> bool:
    medians = {}
    for name, runs in throughput.measure(release, rounds, seconds).items():
        rates = [run.rate for run in runs]
        medians[name] = median(rates)
        spread = f"{min(rates):,.0f} to {max(rates):,.0f}"
        print(f"{name}: {medians[name]:,.0f}/s ({spread}), p99 {median(run.p99_ms for run in runs):.1f} ms")
    share = medians[throughput.JWT] / medians[throughput.BARE]
    print(f"Share of the bare signer's rate: {share:.1%} (target: at least {LEAST_SHARE:.0%})")
    return share >= LEAST_SHARE


def report_memory(release: Path, seconds: int) -> bool:
    started, loaded = (size / 1e6 for size in memory.measure(release, seconds))
    print(f"Idle: {started:.1f} MB after start, {loaded:.1f} MB after load (target: under {MOST_MEGABYTES})")
    return max(started, loaded) < MOST_MEGABYTES


def report_new_client(release: Path) -> bool:
    times = new_client.measure(release, SAVES)
    print(f"New client: median {median(times):.3f} s, max {max(times):.3f} s (target: within {MOST_SECONDS})")
    return max(times) <= MOST_SECONDS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="the folder that holds the release binaries")
    parser.add_argument("--rounds", type=int, default=7, help="runs of wrk for each server")
    parser.add_argument("--seconds", type=int, default=5, help="the length of a run")
    arguments = parser.parse_args()
    release = arguments.release.resolve()
    met = [
        report_throughput(release, arguments.rounds, arguments.seconds),
        report_memory(release, arguments.seconds),
        report_new_client(release),
    ]
    if not all(met):
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
