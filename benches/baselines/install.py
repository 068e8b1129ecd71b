"""Installs a peer server into the benchmarks' cache."""

import os
import subprocess
import sys
from pathlib import Path


class NotInstalledError(Exception):
    pass


def install(peer: str) -> Path:
    """Runs the `install.sh` in the folder named `peer`, and returns the folder of the installation."""
    folder = Path(os.environ["BENCH_CACHE"], peer)
    script = Path(__file__).with_name(peer) / "install.sh"
    outcome = subprocess.run([script, folder], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if outcome.returncode:
        print(outcome.stdout, file=sys.stderr)
        last_line = outcome.stdout.strip().rpartition("\n")[2]
        raise NotInstalledError(f"{peer} could not be installed: {last_line}")
    return folder
