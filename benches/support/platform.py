"""Describes the machine and the software versions that the results were measured on."""

import os
import platform
import subprocess
from pathlib import Path

from harness.context import REPOSITORY


def describe(release: Path) -> str:
    processor = _field("/proc/cpuinfo", "model name")
    gibibytes = int(_field("/proc/meminfo", "MemTotal").split()[0]) / 2**20
    file_system = first_line("findmnt", "-no", "FSTYPE", "--target", release)
    software = [
        platform.freedesktop_os_release()["PRETTY_NAME"],
        f"Linux {platform.release()}",
        first_line(release / "grantry", "--version"),
        f"checkout {first_line('git', '-C', REPOSITORY, 'describe', '--always', '--dirty')}",
        first_line("rustc", "--version").partition(" (")[0],
        first_line("wrk", "--version").partition(" [")[0],
        first_line("postgres", "--version").replace("postgres (PostgreSQL)", "PostgreSQL"),
    ]
    hardware = f"{len(os.sched_getaffinity(0))} cores of {processor}, {gibibytes:.0f} GiB, {file_system}"
    return f"{hardware}; {', '.join(software)}."


def first_line(*command: str | Path) -> str:
    try:
        return subprocess.run(command, capture_output=True, text=True).stdout.partition("\n")[0]
    except FileNotFoundError:
        return f"no {command[0]}"


def _field(path: str, name: str) -> str:
    lines = (line for line in Path(path).read_text().splitlines() if line.startswith(name))
    return next(lines, ":an unknown model").partition(":")[2].strip()
