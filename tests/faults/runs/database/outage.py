"""While PostgreSQL is stopped or frozen, refusals are quick and safe, and service returns by itself."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing

from harness import cast, load, postgres
from harness.client import Client, bearer
from harness.ledger import Ledger
from harness.load import Ask, Sample
from harness.machine import Disturbance
from harness.server import Server
from harness.trial import Trial

PROGRAMS = postgres.PROGRAMS
OUTAGE_SECONDS = 10
MOST_TO_NOTICE = 4
MOST_ONCE_NOTICED = 0.25
MOST_TO_RETURN = 3


def run(trial: Trial) -> None:
    with postgres.cluster(trial) as cluster, Server(trial, "server", cluster) as server:
        _outage(trial, server, "Fast stop", lambda: cluster.stop(postgres.FAST), cluster.start)
        _outage(trial, server, "Immediate stop", lambda: cluster.stop(postgres.IMMEDIATE), cluster.start)
        _outage(trial, server, "Frozen", cluster.freeze, cluster.thaw)


def _with_revoked_tokens(client: Client) -> dict[str, Ask]:
    jwt, opaque = (cast.token(client, name).ok()["access_token"] for name in ("jwt", "opaque"))
    user = cast.sign_in(client, scope="openid").ok()
    for owner, value in (("jwt", jwt), ("opaque", opaque), ("app", user["refresh_token"])):
        cast.revoke(client, owner, value).ok()
    return {
        "revoked JWT": lambda client: cast.introspect(client, "jwt", jwt),
        "revoked opaque token": lambda client: cast.introspect(client, "opaque", opaque),
        "revoked JWT at the gateway": lambda client: client.get("/gateway/check/api", bearer(jwt)),
        "revoked token at userinfo": lambda client: client.get("/userinfo", bearer(user["access_token"])),
        "revoked refresh token": lambda client: cast.refresh(client, user["refresh_token"]),
    }


def _is_accepted(sample: Sample) -> bool:
    return sample.reply.status == 200 and sample.reply.body != b'{"active":false}'


def _keeps_its_word(server: Server, admin: dict[str, str]) -> bool:
    """Whether a client can go on after a refusal that came before its body did."""

    def late_body() -> Iterator[bytes]:
        time.sleep(0.2)
        yield b"{}"

    with closing(server.client()) as client:
        headers = admin | {"Content-Type": "application/json", "Content-Length": "2"}
        refusal = client.send("POST", "/api/clients", late_body(), headers)
        return refusal.status == 503 and client.get("/readyz").status == 200


def _outage(
    trial: Trial, server: Server, case: str, begin: Callable[[], None], end: Callable[[], None]
) -> None:
    with closing(server.client()) as client:
        revoked, admin = _with_revoked_tokens(client), cast.admin(client)
    dependent = revoked | {
        "opaque": load.TOKENS["opaque"],
        "password": cast.sign_in,
        "admin": lambda client: client.get("/api/clients?limit=1", admin),
    }
    independent: dict[str, Ask] = {
        "JWT": load.TOKENS["JWT"],
        "readyz": lambda client: client.get("/readyz"),
        "JWKS": lambda client: client.get("/jwks"),
    }
    ledger, disturbance = Ledger(), Disturbance()
    with (
        ledger.load(server.client, 0.01),
        load.probing(server.client, dependent | independent, 20) as samples,
    ):
        time.sleep(2)
        begin()
        down = time.monotonic()
        time.sleep(OUTAGE_SECONDS)
        trial.expect(_keeps_its_word(server, admin), f"{case}: a 503 closed its connection without saying so")
        ending = time.monotonic()
        end()
        up = time.monotonic()
        time.sleep(MOST_TO_RETURN + 2)

    needy = [sample for name in dependent for sample in samples[name]]
    during = [sample for sample in needy if down < sample.sent and sample.answered < ending]
    longest = max(sample.wait for sample in needy)
    noticed = max(sample.wait for sample in needy if down + MOST_TO_NOTICE < sample.sent < ending)
    back = max(0, max(sample.answered for sample in needy if sample.reply.status == 503) - up)
    others = max(sample.wait for name in independent for sample in samples[name])
    trial.report(
        f"{case}: longest wait {longest:.2f} s, once noticed {noticed * 1000:.0f} ms, last 503 {back:.2f} s "
        f"after its return; JWTs and probes at most {others * 1000:.0f} ms; {disturbance}"
    )
    trial.expect_none([str(one.reply) for one in during if one.reply.status != 503], f"{case}: not a 503")
    trial.expect_none(
        [name for name in revoked if any(map(_is_accepted, samples[name]))], f"{case}: accepted"
    )
    trial.expect_none(load.failures({name: samples[name] for name in independent}), f"{case}: failed")
    trial.expect_none(ledger.failures(503), f"{case}: other errors than 503")
    trial.expect(longest < MOST_TO_NOTICE, f"{case}: a request waited over {MOST_TO_NOTICE} s")
    trial.expect(max(noticed, others) < MOST_ONCE_NOTICED, f"{case}: a request waited that need not")
    trial.expect(back < MOST_TO_RETURN, f"{case}: service took over {MOST_TO_RETURN} s to return")
    trial.expect(samples["opaque"][-1].reply.status == 200, f"{case}: service did not return")
    with closing(server.client()) as client:
        trial.expect_none(ledger.losses(client), f"{case}: lost")
