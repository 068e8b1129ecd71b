"""Measures throughput with ten times the tokens or clients, and latency during a reload or a sweep."""

import itertools
import random
import time
from dataclasses import replace

from harness.client import basic
from harness.context import wait_until
from support import cores, fixtures, tables, workloads, wrk
from support.bench import Bench, print_table
from support.grantry import Grantry
from support.rounds import Series, alternate, undisturbed_run
from support.workloads import Workload
from support.wrk import Load

FEW_TOKENS, MANY_TOKENS = 100_000, 1_000_000
FEW_CLIENTS, MANY_CLIENTS = 10_000, 100_000
REAL_TOKENS = 5000
MIN_RATE_RATIO, MAX_P99_RATIO = 0.75, 2
# Long enough for the server to finish rereading files that were modified very recently.
SETTLING_SECONDS = 3

Row = list[str]


def run(bench: Bench) -> None:
    with _server(bench) as few, _server(bench) as many, _server(bench) as sweeping:
        on_few, on_many = _fill(few, FEW_TOKENS), _fill(many, MANY_TOKENS)
        rates = [
            _compare_rates(
                bench, f"{title}, {FEW_TOKENS:,} to {MANY_TOKENS:,} tokens", workload, on_many[title]
            )
            for title, workload in on_few.items()
        ]
        latencies = _sweep(bench, on_many, sweeping)
    with _server(bench, FEW_CLIENTS) as few:
        spread = _spread_over_clients(few, FEW_CLIENTS)
        with _server(bench, MANY_CLIENTS) as many:
            time.sleep(SETTLING_SECONDS)
            what = f"ES256 JWTs, {FEW_CLIENTS:,} to {MANY_CLIENTS:,} clients"
            rates.append(_compare_rates(bench, what, spread, _spread_over_clients(many, MANY_CLIENTS)))
        latencies.append(_reload(bench, few, spread))
    print_table(["Growth, on SQLite", "Before, per second", "After", "Ratio, by round", "Target"], rates)
    print_table(["p99, on SQLite", "Otherwise", "Meanwhile", "Ratio, by round", "Target"], latencies)


def _server(bench: Bench, clients: int = 0) -> Grantry:
    return Grantry(
        bench.release, cores.SERVER, fixtures.many_client_files(clients) if clients else fixtures.files()
    )


def _fill(server: Grantry, live: int, expired: int = 0) -> dict[str, Workload]:
    real = workloads.tokens(server, fixtures.OPAQUE, REAL_TOKENS)
    server.stop()
    with tables.transaction(server) as database:
        tables.scatter_tokens(database, live)
        if expired:
            tables.copy_token(database, "true", expired, expires_at="n")
    server.start()
    issue = workloads.issue(server, fixtures.OPAQUE)

    def prepare() -> Load:
        # Delete the tokens of earlier runs, which would otherwise double the smaller table.
        with tables.transaction(server) as database:
            database.execute("DELETE FROM tokens WHERE id > ?", [live + expired])
        return issue.prepare()

    return {
        "Introspection": workloads.introspection(server, fixtures.OPAQUE, real),
        "Opaque tokens": Workload(server, prepare),
    }


def _spread_over_clients(server: Grantry, clients: int) -> Workload:
    requests = [
        wrk.request(
            server, "/token", basic(f"client-{number}", fixtures.SECRET), workloads.CLIENT_CREDENTIALS
        )
        for number in range(clients)
    ]
    return Workload(server, lambda: workloads.expecting_tokens(random.sample(requests, clients)))


def _sweep(bench: Bench, quiet: dict[str, Workload], server: Grantry) -> list[Row]:
    """Compares latency with and without a sweep.

    A server sweeps at startup. This one is suspended between its runs, so that the sweep lasts through them.
    """
    sweeping = _fill(server, FEW_TOKENS, expired=MANY_TOKENS)
    server.is_suspended_when_idle = True
    server.suspend()
    measured = {title: (Series(), Series()) for title in quiet}
    for title in [*quiet] * bench.rounds:
        baseline = undisturbed_run(bench, title, quiet[title])
        before = _oldest_expiry(server)
        meanwhile = undisturbed_run(bench, f"{title} in a sweep", sweeping[title])
        if before < _oldest_expiry(server) <= MANY_TOKENS:
            for series, result in zip(measured[title], (baseline, meanwhile), strict=True):
                series.runs.append(result)
    if not all(series.runs for series, _ in measured.values()):
        raise RuntimeError("no run fell within the sweep")
    print(f"The sweep took {min(_oldest_expiry(server) - 1, MANY_TOKENS):,} rows during the runs.\n")
    return [
        _compare_p99(bench, f"{title}, in a sweep of {MANY_TOKENS:,} tokens", *pair)
        for title, pair in measured.items()
    ]


def _oldest_expiry(server: Grantry) -> int:
    """Returns the progress of the sweep: expired row n expired n seconds after the Unix epoch."""
    with server.resumed(), tables.transaction(server) as database:
        return database.execute("SELECT min(expires_at) FROM tokens").fetchone()[0]


def _reload(bench: Bench, server: Grantry, quiet: Workload) -> Row:
    """Compares latency with and without a change to one config file early in each run."""
    edits = itertools.count()

    def reload() -> None:
        # Wait until wrk has started and opened its connections.
        time.sleep(0.2)
        before = server.get("/readyz").ok()["revision"]
        server.write(*fixtures.many_client_file(0, f"Edit {next(edits)}"))
        wait_until(lambda: server.get("/readyz").ok()["revision"] != before, "the reload", 120)

    def settled() -> Load:
        time.sleep(SETTLING_SECONDS)
        return quiet.prepare()

    reloading = Workload(server, lambda: replace(quiet.prepare(), meanwhile=reload))
    measured = alternate(bench, {"Quiet": Workload(server, settled), "Reloading": reloading}, is_warm=True)
    return _compare_p99(bench, f"ES256 JWTs, in a reload of {FEW_CLIENTS:,} clients", *measured.values())


def _compare_rates(bench: Bench, what: str, small: Workload, large: Workload) -> Row:
    before, after = alternate(bench, {f"{what}, before": small, f"{what}, after": large}).values()
    ratio = after.rate / before.rate
    _, *verdict = bench.judge(
        what, f"{ratio:.2f}", f"At least {MIN_RATE_RATIO}", ratio.median >= MIN_RATE_RATIO
    )
    return [what, f"{before.rate.median:,.0f}", f"{after.rate.median:,.0f}", *verdict]


def _compare_p99(bench: Bench, what: str, baseline: Series, meanwhile: Series) -> Row:
    ratio = meanwhile.p99_ms / baseline.p99_ms
    _, *verdict = bench.judge(what, f"{ratio:.2f}", f"At most {MAX_P99_RATIO}", ratio.median <= MAX_P99_RATIO)
    return [what, f"{baseline.p99_ms.median:.1f} ms", f"{meanwhile.p99_ms.median:.1f} ms", *verdict]
