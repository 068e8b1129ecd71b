"""Runs the benchmarks and prints their figures as Markdown. Exits with 1 if one misses its target."""

import argparse
import os
import signal
import sys
import time
import traceback
from pathlib import Path

from harness import postgres
from runs import (
    console,
    flows,
    growth,
    many_clients,
    memory,
    new_client,
    peers,
    plugins,
    profile,
    soak,
    start,
)
from support import platform
from support.bench import Bench

DEFAULT = {
    "peers": peers,
    "flows": flows,
    "start": start,
    "growth": growth,
    "console": console,
    "plugins": plugins,
    "memory": memory,
    "new-client": new_client,
    "many-clients": many_clients,
}
ALL = DEFAULT | {"soak": soak}


def _positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("it must be at least 1")
    return int(text)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("benches/run.sh", description=__doc__, allow_abbrev=False)
    add = parser.add_argument
    add("--release", type=Path, required=True, metavar="DIR", help="measure these binaries, and build none")
    add("--only", action="append", choices=ALL, help="may be repeated; soak runs only when it is named")
    add("--rounds", type=_positive, default=5, help="runs of wrk for each server (default: 5)")
    add("--seconds", type=_positive, default=2, help="the length of a run (default: 2)")
    add("--minutes", type=_positive, default=30, help="the length of the soak (default: 30)")
    add("--chart", type=Path, metavar="FILE", help="where peers writes its SVG")
    add("--trial", action="store_true", help="accept disturbed runs, and cut the warm-up short")
    add("--profile", choices=profile.WORKLOADS, help="only print the server's pid, and load it for --seconds")
    add("--postgres", action="store_true", help="with --profile: instead of SQLite")
    arguments = parser.parse_args()
    if not (arguments.release / "grantry").is_file():
        parser.error(f"there is no grantry in {arguments.release}")
    if arguments.chart and not arguments.chart.parent.is_dir():
        parser.error(f"there is no folder {arguments.chart.parent}")
    if arguments.postgres and not arguments.profile:
        parser.error("--postgres needs --profile")
    return arguments


def main() -> None:
    arguments = _arguments()
    # Exit through Python on SIGTERM, so that the servers are stopped.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    os.environ["PATH"] = os.pathsep.join([os.environ["PATH"], *postgres.program_folders()])
    bench = Bench(
        arguments.release.resolve(),
        arguments.rounds,
        arguments.seconds,
        arguments.minutes,
        arguments.chart,
        arguments.trial,
    )
    if arguments.profile:
        return profile.run(bench, arguments.profile, arguments.postgres)
    print(platform.describe(bench.release))
    print(f"Runs: {bench.rounds} of {bench.seconds} s each{'; a trial, not to be quoted' * bench.is_trial}.")
    for name in arguments.only or DEFAULT:
        print(f"\n## {name}\n")
        started = time.monotonic()
        try:
            ALL[name].run(bench)
        except Exception as cause:
            traceback.print_exc()
            bench.fail(f"{name} was aborted: {cause!r:.200}")
        print(f"  {name} took {time.monotonic() - started:.0f} s", file=sys.stderr)
    if bench.misses:
        sys.exit("\nMissed:\n" + "\n".join(f"- {miss}" for miss in bench.misses))


if __name__ == "__main__":
    main()
