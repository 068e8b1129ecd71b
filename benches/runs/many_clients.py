"""Measures checking and editing a config with many clients, ten in each file."""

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

PER_FILE = 10
CHECKS = 5
EDITS = 7
# The edited client is in the middle of the first file, so an added line moves the five clients below it.
EDITED = 4
# Long enough for the server to finish rereading files that were modified very recently.
PAUSE_SECONDS = 4
MAX_SECONDS, MAX_GROWTH = 1, 12
# An edit may write the client and the five that it moves, the revision, the counters and an audit event.
MAX_ROWS = {"declarations": 6, "revisions": 1, "state": 1, "generations": 1, "audit_events": 1}
# These tables are written by timers and by token requests.
NOT_BY_EDITS = ("replicas", "client_uses", "refusals", "activity")


@dataclass(frozen=True)
class Figures:
    check_seconds: float
    check_bytes: int
    edit_seconds: float
    slowest_edit_seconds: float
    server_bytes: int
    # By table, for one edit.
    rows_written: dict[str, float]


def run(bench: Bench) -> None:
    few, many = (_measure(bench.release, clients) for clients in (10_000, 100_000))
    rows = []
    for what, unit, small, large in [
        ("`grantry check`", "s", few.check_seconds, many.check_seconds),
        ("Its peak memory", "MB", few.check_bytes / 1e6, many.check_bytes / 1e6),
        ("From saving a one-client edit to its first token", "s", few.edit_seconds, many.edit_seconds),
        ("The server's peak memory", "MB", few.server_bytes / 1e6, many.server_bytes / 1e6),
    ]:
        result = f"{small:,.2f} and {large:,.2f} {unit}, {large / small:.1f} times"
        rows.append(bench.judge(what, result, f"At most {MAX_GROWTH} times", large <= small * MAX_GROWTH))
    for what, small, large in [
        ("`grantry check`", few.check_seconds, many.check_seconds),
        ("The slowest edit", few.slowest_edit_seconds, many.slowest_edit_seconds),
    ]:
        target = f"The first under {MAX_SECONDS} s"
        rows.append(bench.judge(what, f"{small:.2f} and {large:.2f} s", target, small < MAX_SECONDS))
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
    files = {f"many/{number // 100}/{number}.yaml": _file(number, 0) for number in range(clients // PER_FILE)}
    files["more.yaml"] = "scopes:\n" + "".join(f"  - name: extra:{edit}\n" for edit in range(1, EDITS + 1))
    with Grantry(release, files=files) as server:
        credentials = server.credentials(f"client-{EDITED}")
        pause = PAUSE_SECONDS * max(1, clients // 50_000)
        time.sleep(pause)
        checks = [_check(release, server.folder) for _ in range(CHECKS)]
        with closing(sqlite3.connect(server.sqlite, timeout=30)) as database:
            _count_writes(database)
            edits = []
            for edit in range(1, EDITS + 1):
                edits.append(_edit(server, credentials, edit))
                time.sleep(pause)
            written = Counter(table for (table,) in database.execute("SELECT name FROM written"))
        status = Path(f"/proc/{server.pid}/status").read_text()
        return Figures(
            check_seconds=median(seconds for seconds, _ in checks),
            check_bytes=max(peak for _, peak in checks),
            edit_seconds=median(edits),
            slowest_edit_seconds=max(edits),
            server_bytes=int(status.partition("VmHWM:")[2].split()[0]) * 1024,
            rows_written={table: count / EDITS for table, count in written.items()},
        )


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
            "      - invoices:read",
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
    output = subprocess.check_output(command, cwd=folder, env={"PATH": os.environ["PATH"]})
    seconds, kibibytes = output.split()
    return float(seconds), int(kibibytes) * 1024


def _edit(server: Grantry, credentials: dict[str, str], edit: int) -> float:
    saved = time.perf_counter()
    server.write("many/0/0.yaml", _file(0, edit))
    form = {"grant_type": "client_credentials", "scope": f"extra:{edit}"}
    server.await_token(form, credentials, timeout_seconds=60)
    return time.perf_counter() - saved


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
