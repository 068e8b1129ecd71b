"""While PostgreSQL is stopped or frozen, requests fail fast and safely, and service recovers by itself."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing

from harness import fixtures, load, postgres
from harness.client import Client, bearer
from harness.context import RunContext
from harness.load import Sample, SendRequest
from harness.machine import ForeignCpuUsage
from harness.operation_log import OperationLog
from harness.server import Server

PROGRAMS = postgres.PROGRAMS
OUTAGE_SECONDS = 10
MAX_SECONDS_TO_DETECT = 4
MAX_WAIT_ONCE_DETECTED = 0.25
MAX_SECONDS_TO_RECOVER = 3


def run(context: RunContext) -> None:
    with postgres.cluster(context) as cluster, Server(context, "server", cluster) as server:
        _outage(context, server, "Fast stop", lambda: cluster.stop(postgres.FAST), cluster.start)
        _outage(context, server, "Immediate stop", lambda: cluster.stop(postgres.IMMEDIATE), cluster.start)
        _outage(context, server, "Frozen", cluster.freeze, cluster.thaw)


def _requests_with_revoked_tokens(client: Client) -> dict[str, SendRequest]:
    """Revokes tokens of each kind, and returns requests that must never accept them."""
    jwt, opaque = (fixtures.token(client, name).ok()["access_token"] for name in ("jwt", "opaque"))
    user = fixtures.sign_in(client, scope="openid").ok()
    for owner, value in (("jwt", jwt), ("opaque", opaque), ("app", user["refresh_token"])):
        fixtures.revoke(client, owner, value).ok()
    return {
        "revoked JWT": lambda client: fixtures.introspect(client, "jwt", jwt),
        "revoked opaque token": lambda client: fixtures.introspect(client, "opaque", opaque),
        "revoked JWT at the gateway": lambda client: client.get("/gateway/check/api", bearer(jwt)),
        "revoked token at userinfo": lambda client: client.get("/userinfo", bearer(user["access_token"])),
        "revoked refresh token": lambda client: fixtures.refresh(client, user["refresh_token"]),
    }


def _is_accepted(sample: Sample) -> bool:
    return sample.reply.status == 200 and sample.reply.body != b'{"active":false}'


def _connection_survives_early_503(server: Server, admin: dict[str, str]) -> bool:
    """Checks that a client can continue after a 503 that was sent before its request body arrived."""

    def late_body() -> Iterator[bytes]:
        time.sleep(0.2)
        yield b"{}"

    with closing(server.client()) as client:
        headers = admin | {"Content-Type": "application/json", "Content-Length": "2"}
        refusal = client.send("POST", "/api/clients", late_body(), headers)
        return refusal.status == 503 and client.get("/readyz").status == 200


def _outage(
    context: RunContext, server: Server, case: str, begin: Callable[[], None], end: Callable[[], None]
) -> None:
    with closing(server.client()) as client:
        revoked, admin = _requests_with_revoked_tokens(client), fixtures.admin(client)
    dependent = revoked | {
        "opaque": load.TOKENS["opaque"],
        "password": fixtures.sign_in,
        "admin": lambda client: client.get("/api/clients?limit=1", admin),
    }
    independent: dict[str, SendRequest] = {
        "JWT": load.TOKENS["JWT"],
        "readyz": lambda client: client.get("/readyz"),
        "JWKS": lambda client: client.get("/jwks"),
    }
    operations, foreign_cpu = OperationLog(), ForeignCpuUsage()
    with (
        operations.load(server.client, 0.01),
        load.probing(server.client, dependent | independent, 20) as samples,
    ):
        time.sleep(2)
        begin()
        down = time.monotonic()
        time.sleep(OUTAGE_SECONDS)
        context.expect(
            _connection_survives_early_503(server, admin),
            f"{case}: a 503 closed its connection without saying so",
        )
        ending = time.monotonic()
        end()
        up = time.monotonic()
        time.sleep(MAX_SECONDS_TO_RECOVER + 2)

    dependent_samples = [sample for name in dependent for sample in samples[name]]
    during = [sample for sample in dependent_samples if down < sample.sent and sample.answered < ending]
    longest = max(sample.wait for sample in dependent_samples)
    detected = max(
        sample.wait for sample in dependent_samples if down + MAX_SECONDS_TO_DETECT < sample.sent < ending
    )
    recovery = max(0, max(sample.answered for sample in dependent_samples if sample.reply.status == 503) - up)
    others = max(sample.wait for name in independent for sample in samples[name])
    context.report(
        f"{case}: longest wait {longest:.2f} s, once noticed {detected * 1000:.0f} ms, "
        f"last 503 {recovery:.2f} s after its return; "
        f"JWTs and probes at most {others * 1000:.0f} ms; {foreign_cpu}"
    )
    context.expect_none(
        [str(sample.reply) for sample in during if sample.reply.status != 503], f"{case}: not a 503"
    )
    context.expect_none(
        [name for name in revoked if any(map(_is_accepted, samples[name]))], f"{case}: accepted"
    )
    context.expect_none(load.failures({name: samples[name] for name in independent}), f"{case}: failed")
    context.expect_none(operations.failures(503), f"{case}: other errors than 503")
    context.expect(
        longest < MAX_SECONDS_TO_DETECT, f"{case}: a request waited over {MAX_SECONDS_TO_DETECT} s"
    )
    context.expect(max(detected, others) < MAX_WAIT_ONCE_DETECTED, f"{case}: a request waited needlessly")
    context.expect(
        recovery < MAX_SECONDS_TO_RECOVER, f"{case}: service took over {MAX_SECONDS_TO_RECOVER} s to return"
    )
    context.expect(samples["opaque"][-1].reply.status == 200, f"{case}: service did not return")
    with closing(server.client()) as client:
        context.expect_none(operations.losses(client), f"{case}: lost")
