"""Key rotation breaks no verifier, even one that caches the JWKS and never refetches for an unknown key."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import cycle

import jwt

from harness import fixtures, load, postgres
from harness.context import RunContext, wait_until
from harness.server import Server

PROGRAMS = postgres.PROGRAMS
ISSUER = "https://id.example.com"
PUBLISH_AHEAD = 5
CACHE_SECONDS = 3
VERIFIERS = 6


class _Verifier:
    """A resource server that gets its tokens and its JWKS from each replica in turn."""

    def __init__(self, replicas: list[Server], phase: float) -> None:
        self.kids: dict[str, set[str]] = {"ES256": set(), "RS256": set()}
        self.verified = 0
        self.failures: list[str] = []
        clients = [replica.client() for replica in replicas]
        self._issuers, self._publishers = cycle(clients), cycle(clients)
        self._fetch()
        # Stagger the caches, so that some verifier's JWKS is always close to its maximum age.
        self._fresh_until -= phase * CACHE_SECONDS

    def work(self, stop: threading.Event) -> None:
        first = None
        while not stop.wait(0.02):
            reply = fixtures.sign_in(next(self._issuers), scope="openid read").ok()
            first = first or reply
            for tokens in (reply, first):
                self._verify(tokens["access_token"], "ES256", fixtures.AUDIENCE)
                self._verify(tokens["id_token"], "RS256", "app")

    def _fetch(self) -> None:
        self._fresh_until = time.monotonic() + CACHE_SECONDS
        self._keys = jwt.PyJWKSet.from_dict(next(self._publishers).get("/jwks").ok().json())

    def _verify(self, token: str, algorithm: str, audience: str) -> None:
        if time.monotonic() > self._fresh_until:
            self._fetch()
        kid = jwt.get_unverified_header(token)["kid"]
        try:
            jwt.decode(token, self._keys[kid], [algorithm], audience=audience, issuer=ISSUER)
        except (KeyError, jwt.InvalidTokenError) as cause:
            self.failures.append(repr(cause))
        else:
            self.verified += 1
            self.kids[algorithm].add(kid)


def run(context: RunContext) -> None:
    with postgres.cluster(context) as cluster:
        with _replicas(context, cluster, "scheduled", "8s") as replicas:
            _expect_no_failure(context, "On schedule", replicas, 3, lambda: None)
        with _replicas(context, cluster, "manual", "0") as replicas:
            # Wait until the last key that the schedule published has become the signing key.
            time.sleep(PUBLISH_AHEAD + 1)
            rotate = partial(replicas[0].command, "keys", "rotate")
            _expect_no_failure(context, "keys rotate", replicas, 1, rotate)
            control = _verify_during_rotations(replicas, 1, partial(rotate, "--now"))
            context.expect(
                any(verifier.failures for verifier in control), "control: rotate --now failed no verifier"
            )


def _expect_no_failure(
    context: RunContext, case: str, replicas: list[Server], rotations: int, cause: Callable[[], object]
) -> None:
    verifiers = _verify_during_rotations(replicas, rotations, cause)
    failures = [failure for verifier in verifiers for failure in verifier.failures]
    verified = sum(verifier.verified for verifier in verifiers)
    context.report(
        f"{case}: {rotations} rotations of each key, {verified:,} verified, {len(failures)} failed"
    )
    context.expect_none(failures, f"{case}: tokens that did not verify")


def _verify_during_rotations(
    replicas: list[Server], rotations: int, cause: Callable[[], object]
) -> list[_Verifier]:
    """Calls `cause`, and verifies tokens until each key has rotated `rotations` times."""
    verifiers = [_Verifier(replicas, number / VERIFIERS) for number in range(VERIFIERS)]
    with load.in_background(verifier.work for verifier in verifiers):
        time.sleep(1)
        cause()
        wait_until(
            lambda: all(len(kids) > rotations for verifier in verifiers for kids in verifier.kids.values()),
            "the keys to rotate",
            60,
        )
        time.sleep(CACHE_SECONDS)
    return verifiers


@contextmanager
def _replicas(
    context: RunContext, cluster: postgres.Postgres, name: str, every: str
) -> Iterator[list[Server]]:
    settings = {"issuer": ISSUER, "keys": {"rotate_every": every, "publish_ahead": PUBLISH_AHEAD}}
    with ExitStack() as stack:
        yield [
            stack.enter_context(Server(context, f"{name}-{letter}", cluster, settings)) for letter in "abc"
        ]
