"""Measures checking, watching and editing a config with many clients: ten in a file, a thousand in a team."""

import os
import sqlite3
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from support.bench import Bench, print_table
from support.grantry import Grantry

PER_FILE, FILES_PER_TEAM = 10, 100
DELEGATED = {"GRANTRY_SERVER__DELEGATED": "many/*"}
CHECKS = 5
EDITS = 7
# The edited client is in the middle of the first file, so an added line moves the five clients below it.
EDITED = 4
PAUSE_SECONDS = 2
# Long enough for several scans of the largest config.
IDLE_SECONDS = 30
MAX_CHECK_SECONDS, MAX_GROWTH = 1, 12
MAX_EDIT_SECONDS = (0.3, 1)
MAX_MEGABYTES, MAX_IDLE_PERCENT = 600, 2
# An edit may write the client, the lines of its file, the revision, the counters and an audit event.
MAX_ROWS = {
    "declarations": 1,
    "file_lines": 1,
    "revisions": 1,
    "state": 1,
    "generations": 1,
    "audit_events": 1,
}
# These tables are written by timers and by token requests.
NOT_BY_EDITS = ("replicas", "client_uses", "refusals", "activity")


@dataclass(frozen=True)
class Figures:
    check_seconds: float
    check_bytes: int
    edit_seconds: list[float]
    # The same while another team is held back.
    held_back_edit_seconds: list[float]
    # A new scope has every client checked again.
    new_scope_seconds: float
    idle_percent: float
    server_bytes: int
    # By table, for one edit.
    rows_written: dict[str, float]


def run(bench: Bench) -> None:
    few, many = (_measure(bench.release, clients) for clients in (10_000, 100_000))
    rows = []
    for what, unit, small, large in [
        ("`grantry check`", "s", few.check_seconds, many.check_seconds),
        ("Its peak memory", "MB", few.check_bytes / 1e6, many.check_bytes / 1e6),
    ]:
        result = f"{small:,.2f} and {large:,.2f} {unit}, {large / small:.1f} times"
        rows.append(bench.judge(what, result, f"At most {MAX_GROWTH} times", large <= small * MAX_GROWTH))
    target = f"The first under {MAX_CHECK_SECONDS} s"
    is_met = few.check_seconds < MAX_CHECK_SECONDS
    rows.append(bench.judge("`grantry check`", f"{few.check_seconds:.2f} s", target, is_met))

    for what, times in [
        (
            "From renaming a one-client edit into place to its first token",
            (few.edit_seconds, many.edit_seconds),
        ),
        (
            "The same while another team is held back",
            (few.held_back_edit_seconds, many.held_back_edit_seconds),
        ),
    ]:
        result = " and ".join(f"{median(seconds):.2f} s (at most {max(seconds):.2f})" for seconds in times)
        is_met = all(max(seconds) <= limit for seconds, limit in zip(times, MAX_EDIT_SECONDS, strict=True))
        rows.append(bench.judge(what, result, "At most {} and {} s".format(*MAX_EDIT_SECONDS), is_met))
    result = f"{few.new_scope_seconds:.2f} and {many.new_scope_seconds:.2f} s"
    is_met = many.new_scope_seconds <= few.new_scope_seconds * MAX_GROWTH
    rows.append(
        bench.judge(
            "The same for an edit that comes with a new scope", result, f"At most {MAX_GROWTH} times", is_met
        )
    )

    for what, unit, small, large, limit in [
        ("The server's peak memory", "MB", few.server_bytes / 1e6, many.server_bytes / 1e6, MAX_MEGABYTES),
        ("The idle server's share of a core", "%", few.idle_percent, many.idle_percent, MAX_IDLE_PERCENT),
    ]:
        result = f"{small:,.1f} and {large:,.1f} {unit}"
        rows.append(bench.judge(what, result, f"At most {limit} {unit}", large <= limit))
    written = [_by_edits(figures.rows_written) for figures in (few, many)]
    is_met = all(count <= MAX_ROWS.get(table, 0) for by_table in written for table, count in by_table.items())
    result = "; ".join(map(_listed, written))
    rows.append(bench.judge("Rows that an edit writes", result, f"At most {_listed(MAX_ROWS)}", is_met))
    print_table(["Many clients", "10,000 and 100,000", "Target"], rows)


def _by_edits(rows: Mapping[str, float]) -> dict[str, float]:
    return {table: count for table, count in rows.items() if table not in NOT_BY_EDITS}


def _listed(rows: Mapping[str, float]) -> str:
    return ", ".join(f"{count:.3g} in {table}" for table, count in sorted(rows.items()))


def _measure(release: Path, clients: int) -> Figures:
    numbers = range(clients // PER_FILE)
    files = {f"many/{number // FILES_PER_TEAM}/{number}.yaml": _file(number, 0) for number in numbers}
    files["more.yaml"] = _scopes(2 * EDITS)
    with Grantry(release, files=files, variables=DELEGATED) as server:
        credentials = server.credentials(f"client-{EDITED}")
        checks = [_check(release, server.folder) for _ in range(CHECKS)]
        idle_percent = _idle_percent(server.pid)
        with closing(sqlite3.connect(server.sqlite, timeout=30)) as database:
            _count_writes(database)
            edits = [_edit(server, credentials, edit) for edit in range(1, EDITS + 1)]
            written = Counter(table for (table,) in database.execute("SELECT name FROM written"))

        server.write_by_rename("many/1/broken.yaml", "clients: [")
        time.sleep(PAUSE_SECONDS)
        held_back_edits = [_edit(server, credentials, edit) for edit in range(EDITS + 1, 2 * EDITS + 1)]
        server.write_by_rename("more.yaml", _scopes(2 * EDITS + 1))
        new_scope_seconds = _edit(server, credentials, 2 * EDITS + 1)

        status = Path(f"/proc/{server.pid}/status").read_text()
        return Figures(
            check_seconds=median(seconds for seconds, _ in checks),
            check_bytes=max(peak for _, peak in checks),
            edit_seconds=edits,
            held_back_edit_seconds=held_back_edits,
            new_scope_seconds=new_scope_seconds,
            idle_percent=idle_percent,
            server_bytes=int(status.partition("VmHWM:")[2].split()[0]) * 1024,
            rows_written={table: count / EDITS for table, count in written.items()},
        )


def _scopes(extra: int) -> str:
    names = ["orders:read", *(f"extra:{number}" for number in range(1, extra + 1))]
    return "scopes:\n" + "".join(f"  - name: {name}\n" for name in names)


def _idle_percent(pid: int) -> float:
    def processor_seconds() -> float:
        # The third field follows the name of the command. The 14th and 15th are user and system time.
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    before = processor_seconds()
    time.sleep(IDLE_SECONDS)
    return (processor_seconds() - before) / IDLE_SECONDS * 100


def _file(number: int, edits: int) -> str:
    lines = ["clients:"]
    for client in range(number * PER_FILE, (number + 1) * PER_FILE):
        lines += [
            f"  - client_id: client-{client}",
            f"    client_name: Service {client}",
            "    secret: {generate: true}",
            "    grant_types: [client_credentials, authorization_code, refresh_token]",
            f"    redirect_uris: [https://app-{client}.example.com/callback]",
            "    scopes:",
            "      - openid",
            "      - orders:read",
        ]
        lines += [f"      - extra:{edit}" for edit in range(1, edits + 1) if client == EDITED]
    return "\n".join(lines) + "\n"


# A child's ru_maxrss starts at its parent's size, so a small intermediate process starts the command.
_MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def _check(release: Path, folder: Path) -> tuple[float, int]:
    command = [sys.executable, "-c", _MEASURE, str(release / "grantry"), "check"]
    output = subprocess.check_output(command, cwd=folder, env={"PATH": os.environ["PATH"], **DELEGATED})
    seconds, kibibytes = output.split()
    return float(seconds), int(kibibytes) * 1024


def _edit(server: Grantry, credentials: dict[str, str], edit: int) -> float:
    saved = time.perf_counter()
    server.write_by_rename("many/0/0.yaml", _file(0, edit))
    form = {"grant_type": "client_credentials", "scope": f"extra:{edit}"}
    server.await_token(form, credentials, timeout_seconds=60)
    seconds = time.perf_counter() - saved
    time.sleep(PAUSE_SECONDS)
    return seconds


def _count_writes(database: sqlite3.Connection) -> None:
    """Adds triggers that log each write to the table `written`, even a write that changes nothing."""
    tables = database.execute(
        "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
    )
    statements = [
        f"CREATE TRIGGER count_{verb}_{table} AFTER {verb} ON {table} "
        f"BEGIN INSERT INTO written VALUES ('{table}'); END;"
        for (table,) in tables.fetchall()
        for verb in ("INSERT", "UPDATE", "DELETE")
    ]
    database.executescript("CREATE TABLE written (name TEXT);" + "".join(statements))
