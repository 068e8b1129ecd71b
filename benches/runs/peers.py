"""Grantry beside its peers and the bare handler, each on one core."""

from collections.abc import Callable
from contextlib import ExitStack

from contenders import proof
from contenders.bare import Bare
from contenders.install import NotInstalledError
from contenders.keycloak_server import Keycloak
from contenders.oidc_provider import OidcProvider
from rig import cast, chart, cores, work
from rig.bench import Bench, print_table, print_verdicts
from rig.cluster import cluster
from rig.grantry import Grantry
from rig.rounds import Series, alternate
from rig.server import Server
from rig.warm_up import warm_up
from rig.work import Work

ES256, RS256, OPAQUE = (f"`client_credentials`, {kind}" for kind in ("ES256 JWT", "RS256 JWT", "opaque"))
INTROSPECTION, JWT_INTROSPECTION = "Introspection, opaque", "Introspection, ES256 JWT"
# As multiples of oidc-provider's rate, and as a share of its memory.
LEAST_RATIOS = {ES256: 5, RS256: 1.7, OPAQUE: 2, INTROSPECTION: 2}
MOST_MEMORY = 1 / 5

# By work, then by server.
Figures = dict[str, dict[str, Series]]


def run(bench: Bench) -> None:
    with ExitStack() as stack:
        grantry = stack.enter_context(Grantry(bench.release, cores.SERVER, cast.files()))
        # In the order of a round: Grantry runs between the two that it is held against.
        makers: list[Callable[[], Server]] = [
            lambda: stack.enter_context(Bare(bench.release)),
            lambda: grantry,
            lambda: stack.enter_context(OidcProvider(bench.release)),
            lambda: stack.enter_context(Keycloak(bench.release, stack.enter_context(cluster()))),
        ]
        contests: dict[str, dict[str, Work]] = {title: {} for title in [*LEAST_RATIOS, JWT_INTROSPECTION]}
        for make in makers:
            try:
                server = make()
            except (NotInstalledError, FileNotFoundError) as cause:
                bench.fail(f"Not measured: {cause}")
                continue
            _check(server, grantry)
            works = _works(server)
            warm_up(bench, server, list(works.values()))
            for title, own in works.items():
                contests[title][server.name] = own
        figures = {title: alternate(bench, works) for title, works in contests.items()}
    print()
    _report(bench, figures)
    if bench.chart:
        _draw(bench, figures)


def _check(server: Server, grantry: Grantry) -> None:
    for client_id in (cast.ES256, cast.RS256):
        if isinstance(server, Bare):
            proof.check_likeness(server, grantry, client_id)
        else:
            proof.check_jwt(server, client_id)
    if not isinstance(server, Keycloak):
        proof.check_opaque(server)


def _works(server: Server) -> dict[str, Work]:
    """Keycloak has no opaque tokens, and oidc-provider introspects no JWT."""
    works = {ES256: work.issue(server, cast.ES256), RS256: work.issue(server, cast.RS256)}
    if not isinstance(server, Keycloak):
        works[OPAQUE] = work.issue(server, cast.OPAQUE)
        works[INTROSPECTION] = work.introspection(server, cast.OPAQUE)
    if isinstance(server, Grantry | Keycloak):
        works[JWT_INTROSPECTION] = work.introspection(server, cast.ES256)
    return works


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
    for title, least in LEAST_RATIOS.items():
        ratio = figures[title][Grantry.name].rate / figures[title][OidcProvider.name].rate
        what = f"{title}, times oidc-provider's rate"
        verdicts.append(bench.judge(what, f"{ratio:.2f}", f"At least {least}", ratio.median >= least))
    ours, theirs = megabytes[Grantry.name], megabytes[OidcProvider.name]
    what, result = (
        "Memory, as a share of oidc-provider's",
        f"{ours / theirs:.0%} ({ours:.0f} of {theirs:.0f} MB)",
    )
    verdicts.append(bench.judge(what, result, f"At most {MOST_MEMORY:.0%}", ours <= theirs * MOST_MEMORY))
    print_verdicts(verdicts)


def _draw(bench: Bench, figures: Figures) -> None:
    groups = {
        title.replace("`", ""): {name: series.rate.median for name, series in measured.items()}
        for title, measured in figures.items()
    }
    caption = "Requests per second on one core. Each group has its own scale."
    bench.chart.write_text(chart.draw(caption, groups, Grantry.name, Bare.name))
