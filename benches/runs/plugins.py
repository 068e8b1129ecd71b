"""Compares the rate of plugin grants with that of `client_credentials` on the same server."""

from pathlib import Path

from harness.context import REPOSITORY
from support import cores, workloads
from support.bench import Bench, print_table, print_verdicts
from support.grantry import Grantry
from support.rounds import Series, alternate

BUILT_IN, LIBRARY, PYTHON = "`client_credentials`", "A Rust grant in-process", "A Python grant in 4 workers"
MIN_SHARE, MIN_PYTHON_RATE = 0.70, 2000

_HERE = Path(__file__).resolve().parent
_CONFIG = f"""
plugins:
  - name: trivial
    command: [python3, "{_HERE / "trivial_grant.py"}"]
    pass_env: [PYTHONPATH]
    grant_types: ["urn:example:trivial"]
clients:
  - client_id: bench
    secret: {{generate: true}}
    grant_types: [client_credentials, "urn:grantry:grant-type:tenant", "urn:example:trivial"]
    scopes: [invoices:read]
    metadata: {{tenants: [acme]}}
"""


def run(bench: Bench) -> None:
    forms = {
        BUILT_IN: {"grant_type": "client_credentials"},
        LIBRARY: {"grant_type": "urn:grantry:grant-type:tenant", "tenant": "acme"},
        PYTHON: {"grant_type": "urn:example:trivial"},
    }
    variables = {"PYTHONPATH": str(REPOSITORY / "plugins/python")}
    with Grantry(bench.release, cores.SERVER, {"more.yaml": _CONFIG}, variables) as server:
        measured = alternate(
            bench, {name: workloads.issue(server, "bench", form) for name, form in forms.items()}
        )
    rows = [[name, *series.cells()] for name, series in measured.items()]
    print_table(["Grants of one server, on one core", *Series.TITLES], rows)
    share, rate = measured[LIBRARY].rate / measured[BUILT_IN].rate, measured[PYTHON].rate.median
    what = "The in-process grant's share of the built-in rate"
    library = bench.judge(what, f"{share:.0%}", f"At least {MIN_SHARE:.0%}", share.median >= MIN_SHARE)
    python = bench.judge(PYTHON, f"{rate:,.0f}/s", f"At least {MIN_PYTHON_RATE:,}", rate >= MIN_PYTHON_RATE)
    print_verdicts([library, python])
