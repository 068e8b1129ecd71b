"""Config files that are briefly half written cause no wrong answer and no data loss."""

import json
import random
import secrets
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any

import jwt

from harness import fixtures, load, machine, postgres
from harness.browser import Browser
from harness.client import Client, Reply, basic, bearer
from harness.context import RunContext, wait_until
from harness.server import DATABASES, Server, database

PROGRAMS = postgres.PROGRAMS
TORN_SECONDS = 0.3
# Long enough that the server sometimes reloads between two rounds, and sometimes just as the next begins.
LONGEST_PAUSE = 1.3
CHANGE_EVERY = 7
CHECKS_PER_SECOND = 15

_FILES = ("server.yaml", "access.yaml", "clients.yaml")
_CALLBACK = "https://portal.example.com/callback"
_SECRETS = {name: secrets.token_urlsafe(32) for name in ("OLD_SECRET", "NEW_SECRET")}
_ACCESS = f"""\
scopes:
  - name: read
    audience: {fixtures.AUDIENCE}
  - name: pay
    audience: {fixtures.AUDIENCE}
apis:
  - name: payroll
    audience: {fixtures.AUDIENCE}
    scopes: [pay]
users:
  - username: mallory
    password: {{env: alice}}
  - username: alice
    password: {{env: alice}}
    roles: [staff]
"""


@dataclass
class _Clients:
    """The text of clients.yaml.

    Most truncations of it are valid configs. A truncation before `roles` lets any user into the portal.
    """

    logout_uri: str
    secret_variable: str = "OLD_SECRET"
    edition: int = 0

    def __str__(self) -> str:
        return f"""\
clients:
  - client_id: portal
    secret: {{generate: true}}
    redirect_uris: [{_CALLBACK}]
    backchannel_logout_uri: {self.logout_uri}
    grant_types: [authorization_code, refresh_token]
    scopes: [openid, read]
    roles: [staff]
  - client_id: service
    grant_types: [client_credentials]
    secret: {{generate: true}}
    scopes: [read, pay]
    claims: {{edition: {self.edition}}}
  - client_id: rotated
    grant_types: [client_credentials]
    secret: {{env: {self.secret_variable}}}
"""


@dataclass
class _Check:
    """A request that is repeated during the whole run. `find_wrong_answer` returns None for a right one."""

    name: str
    find_wrong_answer: Callable[[], str | None]
    sent: int = 0
    wrong: list[str] = field(default_factory=list)
    is_last_answer_wrong: bool = False

    def repeat(self, stop: threading.Event) -> None:
        while not stop.wait(1 / CHECKS_PER_SECOND):
            answer = self.find_wrong_answer()
            self.sent += 1
            self.is_last_answer_wrong = answer is not None
            if answer is not None:
                self.wrong.append(answer)


class _User:
    """A signed-in user who requests authorization codes for the portal."""

    def __init__(self, replica: Server, issuer: str, username: str) -> None:
        self.browser = Browser(replica.client(), issuer)
        self._authorize()
        self.browser.submit(username=username, password=fixtures.PASSWORD)
        if self.browser.page.status == 200:
            self.browser.submit(decision="allow")

    def code(self) -> str:
        self._authorize()
        return self.browser.callback()["code"]

    def wrong_answer(self, expected: str) -> str | None:
        """Sends a request with `prompt=none`, which needs both a session and an approval.

        Returns None if the outcome is `expected` ("code" or an error code), and otherwise a description.
        """
        self._authorize(prompt="none")
        page = self.browser.page
        if "Location" not in page.headers:
            return f"status {page.status}"
        callback = self.browser.callback()
        answer = "code" if "code" in callback else callback.get("error")
        return None if answer == expected else f"{answer} in place of {expected}"

    def _authorize(self, **more: str) -> None:
        request = {"client_id": "portal", "response_type": "code", "redirect_uri": _CALLBACK}
        self.browser.open_url("/authorize", request | {"scope": "openid read"} | more)


class _Grant:
    """The portal's grant, created from an authorization code and then refreshed repeatedly."""

    def __init__(self, client: Client, credentials: Mapping[str, str], code: str) -> None:
        self._client, self._credentials = client, credentials
        form = {"grant_type": "authorization_code", "code": code, "redirect_uri": _CALLBACK}
        self._token = client.post("/token", form, credentials).ok()["refresh_token"]

    def refresh(self) -> Reply:
        form = {"grant_type": "refresh_token", "refresh_token": self._token}
        reply = self._client.post("/token", form, self._credentials)
        if reply.status == 200:
            self._token = reply["refresh_token"]
        return reply


def run(context: RunContext) -> None:
    for name in DATABASES:
        with ExitStack() as stack:
            cluster = stack.enter_context(database(context, name))
            logout_uri, logout_tokens = stack.enter_context(_logout_receiver())
            clients = _Clients(logout_uri)
            issuer = f"http://127.0.0.1:{machine.free_port()}"
            names = [f"{name}-{letter}" for letter in ("abc" if cluster else "a")]
            replicas = [
                stack.enter_context(_replica(context, replica_name, cluster, issuer, clients))
                for replica_name in names
            ]
            _start_overlap(replicas, clients)
            _tear_under_load(context, name, replicas, issuer, clients)
            context.expect(not logout_tokens, f"{name}: {len(logout_tokens)} logout tokens were posted")
            if not context.failures:
                _control(replicas, issuer, clients, logout_tokens)


def _replica(
    context: RunContext, name: str, cluster: postgres.Postgres | None, issuer: str, clients: _Clients
) -> Server:
    replica = Server(context, name, cluster, {"issuer": issuer})
    replica.environment |= _SECRETS
    _file(replica, "fixtures.yaml").unlink()
    # Write YAML with one key on each line, since truncated JSON is only a syntax error. `secret_overlap`
    # comes last, so every truncation loses it.
    settings = json.loads(_file(replica, "server.yaml").read_text())["server"]
    settings["reconcile"] = {"secret_overlap": "24h"}
    lines = [f"  {key}: {json.dumps(value)}\n" for key, value in settings.items()]
    _file(replica, "server.yaml").write_text("server:\n" + "".join(lines))
    _file(replica, "access.yaml").write_text(_ACCESS)
    _file(replica, "clients.yaml").write_text(str(clients))
    return replica


def _file(replica: Server, name: str) -> Path:
    return replica.folder / "config" / name


def _replace_clients(replicas: list[Server], text: str) -> None:
    for replica in replicas:
        draft = replica.folder / "draft"
        draft.write_text(text)
        draft.replace(_file(replica, "clients.yaml"))


def _start_overlap(replicas: list[Server], clients: _Clients) -> None:
    """Replaces a client's secret, so that the old one works only by `secret_overlap`."""
    clients.secret_variable = "NEW_SECRET"
    _replace_clients(replicas, str(clients))
    credentials = basic("rotated", _SECRETS["NEW_SECRET"])
    wait_until(lambda: all(_is_settled(replica) for replica in replicas), "the replicas to agree")
    for replica in replicas:
        client = replica.client()
        wait_until(lambda client=client: _token(client, credentials).status == 200, "the new secret to work")


def _token(client: Client, credentials: Mapping[str, str], **more: str) -> Reply:
    return client.post("/token", {"grant_type": "client_credentials", **more}, credentials)


def _is_settled(replica: Server) -> bool:
    with closing(replica.client()) as client:
        return client.get("/readyz").ok()["config"] == "ok"


def _generated(replica: Server, client_id: str) -> dict[str, str]:
    return basic(client_id, replica.command("secret", "show", "client", client_id).strip())


def _tear_under_load(
    context: RunContext, name: str, replicas: list[Server], issuer: str, clients: _Clients
) -> None:
    service, portal = _generated(replicas[0], "service"), _generated(replicas[0], "portal")
    checks = [check for replica in replicas for check in _checks(replica, issuer, service, portal)]
    before = [f"{check.name}: {answer}" for check in checks if (answer := check.find_wrong_answer())]
    if before:
        raise RuntimeError(f"wrong answers before any file was torn: {before}")

    # In half of the rounds the file stays open during the pause, and in the other half it is closed.
    kinds = [True, False] * context.rounds
    random.shuffle(kinds)
    with load.in_background(check.repeat for check in checks):
        for number, keeps_open in enumerate(kinds):
            if number % CHANGE_EVERY == 0:
                clients.edition += 1
            for file in random.sample(_FILES, len(_FILES)):
                paths = [_file(replica, file) for replica in replicas]
                new_text = str(clients) if file == "clients.yaml" else None
                _tear({path: new_text or path.read_text() for path in paths}, keeps_open)
            time.sleep(random.uniform(0, LONGEST_PAUSE))
        is_served = _await_edition(replicas, service, clients.edition)
        # Wait for any logout token that is still being delivered.
        time.sleep(3)

    wrong = sum(len(check.wrong) for check in checks)
    answers = sum(check.sent for check in checks)
    context.report(
        f"{name}: {len(kinds)} rounds, {clients.edition} real changes, {answers:,} answers, {wrong} wrong"
    )
    context.expect(is_served, f"{name}: the last real change is not served")
    for check in checks:
        context.expect_none(check.wrong, f"{check.name}: wrong answers")
        context.expect(not check.is_last_answer_wrong, f"{check.name}: still wrong once the files are whole")


def _checks(
    replica: Server, issuer: str, service: Mapping[str, str], portal: Mapping[str, str]
) -> list[_Check]:
    """Returns the checks for one replica. Each check has its own connection."""

    def expecting(status: int, send: Callable[[Client], Reply]) -> Callable[[], str | None]:
        client = replica.client()

        def find_wrong_answer() -> str | None:
            reply = send(client)
            return None if reply.status == status else str(reply)

        return find_wrong_answer

    def gateway(scope: str) -> Callable[[Client], Reply]:
        with closing(replica.client()) as client:
            token = _token(client, service, scope=scope).ok()["access_token"]
        return lambda client: client.get("/gateway/check/payroll", bearer(token))

    alice, mallory = _User(replica, issuer, "alice"), _User(replica, issuer, "mallory")
    grant = _Grant(replica.client(), portal, alice.code())
    old_secret = basic("rotated", _SECRETS["OLD_SECRET"])
    finders = {
        "generated secret": expecting(200, lambda client: _token(client, service, scope="pay")),
        "overlapping secret": expecting(200, lambda client: _token(client, old_secret)),
        "refresh token": expecting(200, lambda _: grant.refresh()),
        "session and approval": lambda: alice.wrong_answer("code"),
        "user without the role": lambda: mallory.wrong_answer("access_denied"),
        "gateway, with the scope": expecting(200, gateway("pay")),
        "gateway, without the scope": expecting(403, gateway("read")),
    }
    return [_Check(f"{replica.folder.name}, {name}", find) for name, find in finders.items()]


def _tear(texts: Mapping[Path, str], keeps_open: bool) -> None:
    """Overwrites each file up to a random line (possibly with nothing), pauses, and writes the rest."""
    with ExitStack() as stack:
        unfinished = []
        for path, text in texts.items():
            lines = text.splitlines(keepends=True)
            cut = random.randrange(len(lines))
            file = stack.enter_context(path.open("w"))
            file.writelines(lines[:cut])
            file.flush()
            if not keeps_open:
                file.close()
            unfinished.append((path, file, lines[cut:]))
        time.sleep(TORN_SECONDS)
        for path, file, rest in unfinished:
            with file if keeps_open else path.open("a") as target:
                target.writelines(rest)


def _await_edition(replicas: list[Server], service: Mapping[str, str], edition: int) -> bool:
    def serves_it(replica: Server) -> bool:
        with closing(replica.client()) as client:
            reply = _token(client, service)
        if reply.status != 200:
            return False
        claims = jwt.decode(reply["access_token"], options={"verify_signature": False})
        return claims.get("edition") == edition and _is_settled(replica)

    with suppress(TimeoutError):
        wait_until(lambda: all(serves_it(replica) for replica in replicas), "the last change", 45)
        return True
    return False


def _control(replicas: list[Server], issuer: str, clients: _Clients, logout_tokens: list[bytes]) -> None:
    """Proves that the run would detect a truncated file being served, and a logout token."""
    mallory = _User(replicas[0], issuer, "mallory")
    _replace_clients(replicas, str(clients).partition("    roles:")[0])
    # Once the role is not required, only the user's consent is missing for a code.
    wait_until(
        lambda: not mallory.wrong_answer("consent_required"), "control: a cut before `roles` to admit her"
    )
    replicas[0].command("tokens", "revoke", "--user", "alice")
    wait_until(lambda: logout_tokens, "control: a logout token")


@contextmanager
def _logout_receiver() -> Iterator[tuple[str, list[bytes]]]:
    """Yields a back-channel logout URI, and the list of the bodies that were posted to it."""
    posted: list[bytes] = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            posted.append(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(200)
            self.end_headers()

        def log_message(self, format: str, *arguments: Any) -> None:
            """Logs nothing."""

    with HTTPServer(("127.0.0.1", machine.free_port()), Handler) as receiver:
        threading.Thread(target=receiver.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{receiver.server_port}/logout", posted
        finally:
            receiver.shutdown()
