"""The workloads of the benchmarks, such as issuing, introspecting and refreshing tokens."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from support import fixtures, wrk
from support.grantry import Grantry
from support.server import Server
from support.user import AUTHORIZATION, REDEMPTION, User
from support.wrk import Load

CLIENT_CREDENTIALS = {"grant_type": "client_credentials", "scope": fixtures.SCOPE}
# Fewer than the thousand entries that oidc-provider's adapter keeps.
TOKENS_IN_TURN = 200


@dataclass(frozen=True)
class Workload:
    """A server, and a function that prepares wrk's requests for it."""

    server: Server
    # Called before each run.
    prepare: Callable[[], Load]


def token(server: Server, client_id: str) -> str:
    reply = server.post(server.token_path(client_id), CLIENT_CREDENTIALS, server.credentials(client_id))
    return reply.ok()["access_token"]


def tokens(server: Server, client_id: str, count: int) -> list[str]:
    # Get the first token alone, since that call may have to look up the client's secret.
    first = token(server, client_id)
    with ThreadPoolExecutor(8) as pool:
        return [first, *pool.map(lambda _: token(server, client_id), range(count - 1))]


def expecting_tokens(requests: Sequence[str]) -> Load:
    return Load("repeat.lua", [requests, ['"access_token":"']])


def issue(server: Server, client_id: str, form: dict[str, str] = CLIENT_CREDENTIALS) -> Workload:
    request = wrk.request(server, server.token_path(client_id), server.credentials(client_id), form)
    return Workload(server, lambda: expecting_tokens([request]))


def introspection(server: Server, client_id: str, values_to_use: Sequence[str] = ()) -> Workload:
    """Introspects `values_to_use`, or else new tokens in each run, as older ones may have been evicted."""

    def prepare() -> Load:
        path, credentials = server.introspection_path, server.credentials(client_id)
        values = values_to_use or tokens(server, client_id, TOKENS_IN_TURN)
        requests = [wrk.request(server, path, credentials, {"token": value}) for value in values]
        return Load("repeat.lua", [requests, ['"active":true']])

    return Workload(server, prepare)


def gateway_check(server: Grantry, client_id: str) -> Workload:
    requests = [
        wrk.request(server, "/gateway/check/invoices", {"Authorization": f"Bearer {value}"})
        for value in tokens(server, client_id, TOKENS_IN_TURN)
    ]
    return Workload(server, lambda: Load("repeat.lua", [requests, [""]]))


def refresh(server: Grantry, users: Sequence[User]) -> Workload:
    form = {"grant_type": "refresh_token", "refresh_token": ""}
    request = wrk.request(server, "/token", server.credentials(fixtures.APP), form)

    def prepare() -> Load:
        # There are more refresh chains than connections, so one is always free. wrk does not return their
        # latest tokens, so each run needs new chains.
        chains = [users[number % len(users)].authorize() for number in range(2 * wrk.CONNECTIONS)]
        return Load("refresh.lua", [[request], [reply["refresh_token"] for reply in chains]])

    return Workload(server, prepare)


def code_flow(server: Grantry, users: Sequence[User]) -> Workload:
    authorizations = [wrk.request(server, AUTHORIZATION, user.cookie()) for user in users]
    redemption = wrk.request(server, "/token", server.credentials(fixtures.APP), REDEMPTION | {"code": ""})
    return Workload(server, lambda: Load("code.lua", [authorizations, [redemption]]))
