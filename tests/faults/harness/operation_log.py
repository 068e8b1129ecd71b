"""A mixed workload that records each acknowledged operation, and later checks that none was lost."""

import random
import secrets
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

from harness import fixtures, load
from harness.client import Client, Reply


@dataclass(frozen=True)
class Token:
    owner: str
    value: str

    def __str__(self) -> str:
        return f"a token of {self.owner}"


@dataclass(frozen=True)
class ApiClient:
    id: int


Subject = Token | ApiClient
# For a token, whether it is active. For a client, its name, or False after its deletion.
State = bool | str


@dataclass
class _Grant:
    refresh: Token
    access: list[Token]


class OperationLog:
    """Runs the workload, and tracks the expected state of each token and client that it creates."""

    def __init__(self, workers: int = 8) -> None:
        # The possible states of each subject. A request without a 200 may or may not have taken effect.
        self.states: dict[Subject, set[State]] = {}
        self.unverified: set[Subject] = set()
        self.answered: Counter[str] = Counter()
        self.failed: list[Reply] = []
        self._lock = threading.Lock()
        self._workers = [_Worker(self) for _ in range(workers)]

    def __str__(self) -> str:
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in sorted(self.answered.items()))
        return f"{self.answered.total():,} answered operations ({kinds})"

    @contextmanager
    def load(self, connect: Callable[[], Client], pause: float = 0) -> Iterator[None]:
        """Runs the workers during the block. Each waits `pause` seconds between its requests."""
        with closing(connect()) as client:
            admin = fixtures.admin(client)
        for worker in self._workers:
            worker.client, worker.admin, worker.pause = connect(), admin, pause
        with load.in_background(worker.work for worker in self._workers):
            yield

    def record(self, kind: str, reply: Reply, changes: dict[Subject, State]) -> None:
        """Records an operation. `changes` are the states that it leads to if it took effect."""
        is_done = reply.status == 200
        with self._lock:
            for subject, state in changes.items():
                self.states[subject] = {state} if is_done else self.states[subject] | {state}
            self.unverified.update(changes)
            if is_done:
                self.answered[kind] += 1
            else:
                self.failed.append(reply)

    def failures(self, *excluded: int) -> list[str]:
        """Describes the failed requests, except those with one of the `excluded` statuses."""
        return [str(reply) for reply in self.failed if reply.status not in excluded]

    def losses(self, client: Client, only_new: bool = False) -> list[str]:
        """Describes each subject whose state on the server contradicts the log.

        With `only_new`, it checks only the subjects that changed since the last check.
        """
        admin = fixtures.admin(client)
        lost = []
        for subject in self.unverified if only_new else self.states:
            if isinstance(subject, Token):
                state = fixtures.introspect(client, subject.owner, subject.value).ok()["active"]
            else:
                reply = client.get(f"/api/clients/{subject.id}", admin)
                state = reply.status != 404 and reply.ok()["clientName"]
            if state not in self.states[subject]:
                lost.append(f"{subject} is {state}, not {self.states[subject]}")
        self.unverified = set()
        return lost

    def use_refresh_tokens(self, client: Client) -> list[Reply]:
        """Uses the latest refresh token of each grant that is known to be active."""
        return [worker.rotate(client, grant) for worker in self._workers for grant in worker.take_grants()]


class _Worker:
    """Changes only the objects that it created, and stops using an object whose state is uncertain."""

    client: Client
    admin: dict[str, str]
    pause: float

    def __init__(self, operations: OperationLog) -> None:
        self._operations = operations
        self._is_failing = False
        self._tokens: list[Token] = []
        self._grants: list[_Grant] = []
        self._clients: list[ApiClient] = []

    def work(self, stop: threading.Event) -> None:
        steps = {self._issue: 40, self._revoke: 15, self._sign_in: 10, self._refresh: 30, self._end_grant: 5}
        steps |= {self._create_client: 3, self._rename_client: 3, self._delete_client: 2}
        with closing(self.client):
            while not stop.wait(self.pause):
                # While requests fail, only sign in: a failed sign-in makes no state uncertain.
                step = self._sign_in if self._is_failing else random.choices([*steps], [*steps.values()])[0]
                step()

    def take_grants(self) -> list[_Grant]:
        grants, self._grants = self._grants, []
        return grants

    def rotate(self, client: Client, grant: _Grant) -> Reply:
        reply = fixtures.refresh(client, grant.refresh.value)
        self._record_grant("refreshes", reply, grant.access, {grant.refresh: False})
        return reply

    def _record(self, kind: str, reply: Reply, changes: dict[Subject, State]) -> None:
        self._is_failing = reply.status != 200
        self._operations.record(kind, reply, changes)

    def _record_grant(
        self, kind: str, reply: Reply, older: list[Token], changes: dict[Subject, State]
    ) -> None:
        if reply.status == 200:
            refresh, access = Token("app", reply["refresh_token"]), Token("app", reply["access_token"])
            changes |= {refresh: True, access: True}
            self._grants.append(_Grant(refresh, [*older, access]))
        self._record(kind, reply, changes)

    def _issue(self) -> None:
        owner = random.choice(["opaque", "opaque", "jwt"])
        reply = fixtures.token(self.client, owner)
        issued = [Token(owner, reply["access_token"])] if reply.status == 200 else []
        self._tokens += issued
        self._record("tokens", reply, dict.fromkeys(issued, True))

    def _revoke(self) -> None:
        if self._tokens:
            token = self._tokens.pop(random.randrange(len(self._tokens)))
            self._record(
                "revocations", fixtures.revoke(self.client, token.owner, token.value), {token: False}
            )

    def _sign_in(self) -> None:
        self._record_grant("tokens", fixtures.sign_in(self.client), [], {})

    def _refresh(self) -> None:
        if self._grants:
            self.rotate(self.client, self._grants.pop(random.randrange(len(self._grants))))

    def _end_grant(self) -> None:
        if self._grants:
            grant = self._grants.pop(random.randrange(len(self._grants)))
            reply = fixtures.revoke(self.client, "app", grant.refresh.value)
            self._record("revocations", reply, dict.fromkeys([grant.refresh, *grant.access], False))

    def _create_client(self) -> None:
        document = _client_document()
        reply = self.client.call("POST", "/api/clients", document | {"generateSecret": True}, self.admin)
        created = [ApiClient(reply["id"])] if reply.status == 200 else []
        self._clients += created
        self._record("admin writes", reply, dict.fromkeys(created, str(document["clientName"])))

    def _rename_client(self) -> None:
        if self._clients:
            created, document = self._clients.pop(), _client_document()
            reply = self.client.call("PUT", f"/api/clients/{created.id}", document, self.admin)
            self._record("admin writes", reply, {created: str(document["clientName"])})
            if reply.status == 200:
                self._clients.append(created)

    def _delete_client(self) -> None:
        if self._clients:
            created = self._clients.pop(0)
            reply = self.client.call("DELETE", f"/api/clients/{created.id}", None, self.admin)
            self._record("admin writes", reply, {created: False})


def _client_document() -> dict[str, object]:
    return {"clientName": secrets.token_hex(8), "grantTypes": ["client_credentials"], "scope": ["read"]}
