"""Peak memory and time of importing many tokens, in both formats. Exits with 1 if a target is missed."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mitreid_export

MAX_MEGABYTES = 200
# Nobody signs in, so the provider is never called.
CONFIG = """\
server: {issuer: "https://auth.example.com"}
identity_providers:
  - {id: company, type: oidc, issuer: "https://login.example.com", client_id: grantry}
"""


def _measure(name: str, command: list[str | Path], output: Path) -> float:
    """Runs a command, prints its time and peak memory, and returns the peak in megabytes."""
    started = time.perf_counter()
    with (
        output.open("w") as stdout,
        subprocess.Popen(command, cwd=output.parent, env={}, stdout=stdout) as process,
    ):
        # Unlike getrusage, wait4 reports the usage of a single child.
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{name} failed:\n{output.read_text()[-2000:]}")
    megabytes = usage.ru_maxrss * 1024 / 1e6
    print(f"{name}: {megabytes:.1f} MB at the peak, {time.perf_counter() - started:.1f} s")
    return megabytes


def _import(name: str, command: list[str | Path], folder: Path, tokens: int) -> bool:
    report = folder / "report.json"
    megabytes = _measure(name, [*command, "--format", "json"], report)
    taken = json.loads(report.read_text())["imported"].get("tokens", 0)
    print(f"  took {taken:,} tokens (target: {tokens:,}, under {MAX_MEGABYTES} MB)")
    return megabytes < MAX_MEGABYTES and taken >= tokens


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="the folder that holds the release binaries")
    parser.add_argument("--tokens", type=int, default=100_000, help="half refresh and half access tokens")
    arguments = parser.parse_args()
    release, tokens = arguments.release.resolve(), arguments.tokens
    binary = release / "grantry"
    # Use the binary's folder: the system's temporary folder may be in memory, where a commit costs nothing.
    with tempfile.TemporaryDirectory(dir=release) as name:
        folder = Path(name)
        (folder / "config").mkdir()
        (folder / "config/grantry.yaml").write_text(CONFIG)
        theirs, ours = folder / "mitreid.json", folder / "export.json"
        mitreid_export.write(theirs, logins=(tokens + 1) // 2)
        met = [_import("MITREid import", [binary, "import", theirs, "--provider", "company"], folder, tokens)]
        _measure("Export", [binary, "export"], ours)
        met += [_import("Grantry import", [binary, "import", ours, "--data-dir", "second"], folder, tokens)]
    if not all(met):
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
