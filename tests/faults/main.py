"""Runs Grantry under injected faults, such as crashes and outages. Exits with 1 if a run fails."""

import argparse
import os
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import traceback
from pathlib import Path
from types import ModuleType

from harness import postgres
from harness.context import REPOSITORY, RunContext
from runs.database import backup, failover, outage, read_only, sweep
from runs.host import clock, disk, kill, stalled_log
from runs.overload import connections, limits, passwords
from runs.rollout import key_rotation, rolling_restart, torn_files
from runs.security import leaks, postgres_tls

RUNS = {
    "kill": kill,
    "outage": outage,
    "failover": failover,
    "read-only": read_only,
    "clock": clock,
    "stalled-log": stalled_log,
    "postgres-tls": postgres_tls,
    "disk": disk,
    "rolling-restart": rolling_restart,
    "key-rotation": key_rotation,
    "connections": connections,
    "passwords": passwords,
    "limits": limits,
    "leaks": leaks,
    "backup": backup,
    "sweep": sweep,
    "torn": torn_files,
}


def _require(programs: set[str]) -> None:
    """Extends the PATH with PostgreSQL's and the system's folders, and exits if a program is missing."""
    os.environ["PATH"] = os.pathsep.join(
        [*postgres.program_folders(), os.environ["PATH"], "/usr/sbin", "/sbin"]
    )
    if missing := sorted(program for program in programs if not shutil.which(program)):
        sys.exit(f"These programs are not installed: {', '.join(missing)}")


def _build() -> Path:
    """Builds for release, and returns the folder that contains the binary."""
    if subprocess.run(["cargo", "build", "--release", "--locked"], cwd=REPOSITORY).returncode:
        sys.exit("The build failed.")
    return REPOSITORY / os.environ.get("CARGO_TARGET_DIR", "target") / "release"


def _passes(name: str, module: ModuleType, binary: Path, rounds: int) -> bool:
    """Executes one run in a new folder, which is kept if the run fails."""
    print(f"{name}: {module.__doc__}", flush=True)
    started = time.monotonic()
    # /tmp may be in memory, where a commit costs nothing, so the default is /var/tmp.
    folder = Path(tempfile.mkdtemp(prefix=f"grantry-{name}-", dir=os.environ.get("TMPDIR", "/var/tmp")))
    folder.chmod(0o755)
    context = RunContext(binary, folder, rounds)
    try:
        module.run(context)
    except Exception:
        context.expect(False, traceback.format_exc())
    if not context.failures:
        shutil.rmtree(folder)
    verdict = f"FAILED; its files are in {folder}" if context.failures else "passed"
    print(f"  {verdict} ({time.monotonic() - started:.0f} s)", flush=True)
    return not context.failures


def main() -> None:
    parser = argparse.ArgumentParser(prog="tests/faults/run.sh", description=__doc__)
    parser.add_argument(
        "--binary", type=Path, metavar="DIR", help="the folder with grantry; default: a release build"
    )
    parser.add_argument("--only", choices=RUNS, action="append", metavar="NAME", help=", ".join(RUNS))
    parser.add_argument(
        "--rounds",
        type=int,
        default=100,
        metavar="N",
        help="the number of kills in `kill`, and of each kind of partial write in `torn`; default: 100",
    )
    arguments = parser.parse_args()
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    chosen = {name: RUNS[name] for name in arguments.only or RUNS}
    programs = {program for module in chosen.values() for program in module.PROGRAMS}
    _require(programs if arguments.binary else programs | {"cargo"})
    binary = (arguments.binary or _build()).resolve() / "grantry"
    if not binary.is_file():
        sys.exit(f"There is no {binary}")

    # Exit through Python on SIGTERM, so that servers are stopped and disks unmounted.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    _, max_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max_files, max_files))
    failed = [name for name, module in chosen.items() if not _passes(name, module, binary, arguments.rounds)]
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
