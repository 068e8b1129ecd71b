"""After a failover to a standby that lacks commits, every replica serves what the database holds."""

import signal
import time
from contextlib import ExitStack, closing

from harness import fixtures, postgres
from harness.client import basic
from harness.context import RunContext, wait_until
from harness.forwarder import forwarding
from harness.server import Server

PROGRAMS = (*postgres.PROGRAMS, "pg_basebackup")
MAX_SECONDS_TO_AGREE = 10
MAX_SECONDS_TO_APPLY = 10
SECRET = "s" * 32
NEW_CLIENTS = [f"new-{number}" for number in range(5)]


def run(context: RunContext) -> None:
    with ExitStack() as stack:
        primary = stack.enter_context(postgres.cluster(context))
        address = stack.enter_context(forwarding(primary))
        replicas = [Server(context, name, primary, {"issuer": "http://127.0.0.1"}) for name in "abc"]
        for replica in replicas:
            replica.environment |= {"DATABASE_URL": address.url(), "SECRET": SECRET}
            stack.enter_context(replica)
        first, *others = replicas
        standby = stack.enter_context(postgres.standby(context, primary))
        standby.stop_replicating()

        keys = _key_ids(first)
        _make_commits_to_lose(replicas)

        # Suspend the other replicas until the change counter has passed its old value. This simulates
        # replicas that reconnect later than the first.
        for replica in others:
            replica.process.send_signal(signal.SIGSTOP)
        primary.stop(postgres.IMMEDIATE)
        standby.promote()
        address.target = standby
        first.command("clients", "disable", "jwt")
        with closing(first.client()) as client:
            wait_until(lambda: fixtures.token(client, "opaque").status == 200, "the new primary")
        for name in NEW_CLIENTS:
            _create(first, name)
        for replica in others:
            replica.process.send_signal(signal.SIGCONT)

        def differences() -> list[str]:
            return [found for replica in replicas for found in _differences(replica, keys)]

        started = time.monotonic()
        while (found := differences()) and time.monotonic() - started < MAX_SECONDS_TO_AGREE:
            time.sleep(0.05)
        context.expect_none(found, f"differences after {MAX_SECONDS_TO_AGREE} s")
        agreed = time.monotonic() - started

        def has_files_again() -> bool:
            is_stored = standby.sql("SELECT count(*) FROM declarations WHERE name = 'filed'") == "1"
            return is_stored and all(_gets_token(replica, "filed") for replica in replicas)

        wait_until(has_files_again, "the files to be applied again", MAX_SECONDS_TO_APPLY)
        applied = time.monotonic() - started
        context.report(
            f"{len(found)} differences after {agreed:.2f} s; the files are back after {applied:.2f} s"
        )
        for replica in replicas:
            context.expect(
                "has lost commits" in replica.log.read_text(), f"{replica.folder.name} logged no loss"
            )


def _make_commits_to_lose(replicas: list[Server]) -> None:
    """Commits what the standby will lack: new keys, a config revision and a client from the API."""
    replicas[0].command("keys", "rotate", "--now")
    filed = {"client_id": "filed", "secret": {"env": "SECRET"}, "grant_types": ["client_credentials"]}
    for replica in replicas:
        replica.write("more.yaml", {"clients": [filed]})
    wait_until(lambda: all(_gets_token(replica, "filed") for replica in replicas), "the new files")
    wait_until(lambda: all(_has_applied_its_files(replica) for replica in replicas), "every reload")
    _create(replicas[0], "lost")
    wait_until(lambda: all(_gets_token(replica, "lost") for replica in replicas), "the new client")


def _differences(replica: Server, keys: set[str]) -> list[str]:
    """Describes each way in which a replica disagrees with the promoted standby."""
    with closing(replica.client()) as client:
        found = ["serves the disabled client"] if fixtures.token(client, "jwt").status == 200 else []
    if _gets_token(replica, "lost"):
        found.append("serves the lost client")
    if _key_ids(replica) != keys:
        found.append("publishes other keys")
    found += [f"lacks {name}" for name in NEW_CLIENTS if not _gets_token(replica, name)]
    return [f"{replica.folder.name} {difference}" for difference in found]


def _create(replica: Server, name: str) -> None:
    document = {"clientId": name, "clientSecret": SECRET, "grantTypes": ["client_credentials"]}
    with closing(replica.client()) as client:
        client.call("POST", "/api/clients", document, fixtures.admin(client)).ok()


def _gets_token(replica: Server, name: str) -> bool:
    with closing(replica.client()) as client:
        return client.post("/token", {"grant_type": "client_credentials"}, basic(name, SECRET)).status == 200


def _has_applied_its_files(replica: Server) -> bool:
    with closing(replica.client()) as client:
        return bool(client.get("/readyz")["config"] == "ok")


def _key_ids(replica: Server) -> set[str]:
    with closing(replica.client()) as client:
        return {key["kid"] for key in client.get("/jwks").ok()["keys"]}
