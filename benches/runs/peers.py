"""Compares Grantry with its peers and the bare handler, each on one core."""

from collections.abc import Callable
from contextlib import ExitStack

from baselines import token_checks
from baselines.bare import Bare
from baselines.install import NotInstalledError
from baselines.keycloak_server import Keycloak
from baselines.oidc_provider import OidcProvider
from support import chart, cores, fixtures, workloads
from support.bench import Bench, print_table, print_verdicts
from support.cluster import cluster
from support.grantry import Grantry
from support.rounds import Series, alternate
from support.server import Server
from support.warm_up import warm_up
from support.workloads import Workload

ES256, RS256, OPAQUE = (f"`client_credentials`, {kind}" for kind in ("ES256 JWT", "RS256 JWT", "opaque"))
INTROSPECTION, JWT_INTROSPECTION = "Introspection, opaque", "Introspection, ES256 JWT"
# The targets: multiples of oidc-provider's rate, and a share of its memory.
MIN_RATIOS = {ES256: 5, RS256: 1.7, OPAQUE: 2, INTROSPECTION: 2}
MAX_MEMORY_SHARE = 1 / 5

# The results by workload, then by server.
Figures = dict[str, dict[str, Series]]


def run(bench: Bench) -> None:
    with ExitStack() as stack:
        grantry = stack.enter_context(Grantry(bench.release, cores.SERVER, fixtures.files()))
        # This is the order within a round. Grantry runs between the two servers that it is compared with
        # most.
        makers: list[Callable[[], Server]] = [
            lambda: stack.enter_context(Bare(bench.release)),
            lambda: grantry,
            lambda: stack.enter_context(OidcProvider(bench.release)),
            lambda: stack.enter_context(Keycloak(bench.release, stack.enter_context(cluster()))),
        ]
        comparisons: dict[str, dict[str, Workload]] = {
            title: {} for title in [*MIN_RATIOS, JWT_INTROSPECTION]
        }
        for make in makers:
            try:
                server = make()
            except (NotInstalledError, FileNotFoundError) as cause:
                bench.fail(f"Not measured: {cause}")
                continue
            _check(server, grantry)
            by_title = _workloads(server)
            warm_up(bench, server, list(by_title.values()))
            for title, workload in by_title.items():
                comparisons[title][server.name] = workload
        figures = {title: alternate(bench, by_title) for title, by_title in comparisons.items()}
    print()
    _report(bench, figures)
    if bench.chart:
        _draw(bench, figures)


def _check(server: Server, grantry: Grantry) -> None:
    for client_id in (fixtures.ES256, fixtures.RS256):
        if isinstance(server, Bare):
            token_checks.check_same_shape(server, grantry, client_id)
        else:
            token_checks.check_jwt(server, client_id)
    if not isinstance(server, Keycloak):
        token_checks.check_opaque(server)


def _workloads(server: Server) -> dict[str, Workload]:
    """Returns the workloads that a server supports.

    Keycloak has no opaque tokens, and oidc-provider cannot introspect a JWT.
    """
    by_title = {
        ES256: workloads.issue(server, fixtures.ES256),
        RS256: workloads.issue(server, fixtures.RS256),
    }
    if not isinstance(server, Keycloak):
        by_title[OPAQUE] = workloads.issue(server, fixtures.OPAQUE)
        by_title[INTROSPECTION] = workloads.introspection(server, fixtures.OPAQUE)
    if isinstance(server, Grantry | Keycloak):
        by_title[JWT_INTROSPECTION] = workloads.introspection(server, fixtures.ES256)
    return by_title


def _report(bench: Bench, figures: Figures) -> None:
    rows, megabytes = [], {}
    for title, measured in figures.items():
        for name, series in measured.items():
            ratio = "" if name == Grantry.name else f"{measured[Grantry.name].rate / series.rate:.2f}"
            resident = max(run.resident_bytes for run in series.runs) / 1e6
            megabytes[name] = max(resident, megabytes.get(name, 0))
            rows.append([title, name, *series.cells(), f"{resident:,.0f} MB", ratio])
    print_table(["Work", "Server", *Series.TITLES, "Memory", "Grantry's rate over it, by round"], rows)
    if OidcProvider.name not in megabytes:
        return
    verdicts = []
    for title, minimum in MIN_RATIOS.items():
        ratio = figures[title][Grantry.name].rate / figures[title][OidcProvider.name].rate
        what = f"{title}, times oidc-provider's rate"
        verdicts.append(bench.judge(what, f"{ratio:.2f}", f"At least {minimum}", ratio.median >= minimum))
    ours, theirs = megabytes[Grantry.name], megabytes[OidcProvider.name]
    what = "Memory, as a share of oidc-provider's"
    result = f"{ours / theirs:.0%} ({ours:.0f} of {theirs:.0f} MB)"
    verdicts.append(
        bench.judge(what, result, f"At most {MAX_MEMORY_SHARE:.0%}", ours <= theirs * MAX_MEMORY_SHARE)
    )
    print_verdicts(verdicts)


def _draw(bench: Bench, figures: Figures) -> None:
    groups = {
        title.replace("`", ""): {name: series.rate.median for name, series in measured.items()}
        for title, measured in figures.items()
    }
    caption = "Requests per second on one core. Each group has its own scale."
    bench.chart.write_text(chart.draw(caption, groups, Grantry.name, Bare.name))
