"""5,000 idle or slow connections neither slow a well-behaved client nor take much memory."""

import multiprocessing
import socket
import ssl
import statistics
import time
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.synchronize import Event

from harness import bystander, certificates
from harness.client import FORM
from harness.server import Server
from harness.trial import Trial

PROGRAMS = certificates.PROGRAMS
CROWD = 5000

_HEAD = b"POST /token HTTP/1.1\r\nHost: localhost\r\n"
_BODY = _HEAD + f"Content-Type: {FORM}\r\nContent-Length: 65536\r\n\r\n".encode()


@dataclass(frozen=True)
class _Habit:
    opening: bytes
    # Sent once a second.
    drip: bytes = b""
    # Long enough that the server's time limit ends the crowd once, and it comes back.
    seconds: int = 15
    # For `server.limits.buffered_requests`. Those who are turned away come back within a second.
    may_be_shed: bool = False


HABITS = {
    "Silent": _Habit(b""),
    "Idle after a request": _Habit(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"),
    "Dripping headers": _Habit(_HEAD + b"X-Slow: ", b"a"),
    "Dripping bodies": _Habit(_BODY, b"a", 35),
    "Dripping headers after 30 KiB": _Habit(_HEAD + b"X-Slow: " + b"a" * (30 << 10), b"a", may_be_shed=True),
    "Dripping bodies after 60 KiB": _Habit(_BODY + b"a" * (60 << 10), b"a", may_be_shed=True),
}


def run(trial: Trial) -> None:
    files = certificates.issue(trial.folder / "certificates")
    for habit in HABITS:
        with Server(trial, habit) as server:
            _beside_crowd(trial, server, habit, HABITS[habit])
        tls = {"tls": {"cert": str(files.cert), "key": str(files.key)}}
        with Server(trial, f"{habit}, TLS", settings=tls) as server:
            server.tls = ssl.create_default_context(cafile=files.authority)
            _beside_crowd(trial, server, f"{habit}, TLS", HABITS[habit])


def _beside_crowd(trial: Trial, server: Server, case: str, habit: _Habit) -> None:
    # In a process of its own, so that the bystander does not wait for Python's lock.
    forking = multiprocessing.get_context("fork")
    gathered = forking.Event()
    crowd = forking.Process(target=_crowd, args=(server, habit, gathered))
    crowd.start()
    counts = []
    try:
        with bystander.unharmed(trial, server, case):
            if not gathered.wait(60):
                raise TimeoutError(f"{case}: {CROWD} connections were not opened")
            for _ in range(habit.seconds * 2):
                counts.append(server.metric("connections"))
                time.sleep(0.5)
        trial.expect(crowd.is_alive(), f"{case}: the crowd broke off")
    finally:
        crowd.kill()
        crowd.join()
    held = f"at most {max(counts):.0f} connections, and {statistics.median(counts):.0f} as a rule"
    is_held = max(counts) >= CROWD and statistics.median(counts) > 0.8 * CROWD
    trial.expect(is_held or habit.may_be_shed, f"{case}: only {held}")


def _crowd(server: Server, habit: _Habit, gathered: Event) -> None:
    """Replaces each connection that the server ends."""
    # Full handshakes are too slow in Python to gather the crowd before the server's time limit thins it.
    session = None
    if server.tls:
        server.tls.maximum_version = ssl.TLSVersion.TLSv1_2

    def connect() -> socket.socket:
        nonlocal session
        connection = socket.create_connection(("127.0.0.1", server.port), timeout=30)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        if server.tls:
            connection = server.tls.wrap_socket(connection, server_hostname="127.0.0.1", session=session)
            session = session if connection.session_reused else connection.session
        with suppress(OSError):
            connection.sendall(habit.opening)
        connection.setblocking(False)
        return connection

    connections = [connect() for _ in range(CROWD)]
    gathered.set()
    while True:
        next_round = time.monotonic() + 1
        for index, connection in enumerate(connections):
            if not _goes_on(connection, habit.drip):
                connection.close()
                connections[index] = connect()
        time.sleep(max(0, next_round - time.monotonic()))


def _goes_on(connection: socket.socket, drip: bytes) -> bool:
    try:
        connection.sendall(drip)
        while connection.recv(4096):
            pass
    except (BlockingIOError, ssl.SSLWantReadError):
        return True
    except OSError:
        pass
    return False
