"""5,000 idle or slow connections neither slow a well-behaved client nor take much memory."""

import multiprocessing
import socket
import ssl
import statistics
import time
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.synchronize import Event

from harness import certificates, normal_client
from harness.client import FORM
from harness.context import RunContext
from harness.server import Server

PROGRAMS = certificates.PROGRAMS
CONNECTIONS = 5000

_HEAD = b"POST /token HTTP/1.1\r\nHost: localhost\r\n"
_BODY = _HEAD + f"Content-Type: {FORM}\r\nContent-Length: 65536\r\n\r\n".encode()


@dataclass(frozen=True)
class _Behaviour:
    """What each idle or slow connection sends. `opening` is sent right after connecting."""

    opening: bytes
    # Sent once a second.
    drip: bytes = b""
    # The length of the case. It lets the server's timeout close every connection once, after which they
    # reconnect.
    seconds: int = 15
    # Whether `server.limits.buffered_requests` may close connections. They reconnect within a second.
    may_be_shed: bool = False


BEHAVIOURS = {
    "Silent": _Behaviour(b""),
    "Idle after a request": _Behaviour(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"),
    "Dripping headers": _Behaviour(_HEAD + b"X-Slow: ", b"a"),
    "Dripping bodies": _Behaviour(_BODY, b"a", 35),
    "Dripping headers after 30 KiB": _Behaviour(
        _HEAD + b"X-Slow: " + b"a" * (30 << 10), b"a", may_be_shed=True
    ),
    "Dripping bodies after 60 KiB": _Behaviour(_BODY + b"a" * (60 << 10), b"a", may_be_shed=True),
}


def run(context: RunContext) -> None:
    files = certificates.issue(context.folder / "certificates")
    for behaviour in BEHAVIOURS:
        with Server(context, behaviour) as server:
            _measure(context, server, behaviour, BEHAVIOURS[behaviour])
        tls = {"tls": {"cert": str(files.cert), "key": str(files.key)}}
        with Server(context, f"{behaviour}, TLS", settings=tls) as server:
            server.tls = ssl.create_default_context(cafile=files.authority)
            _measure(context, server, f"{behaviour}, TLS", BEHAVIOURS[behaviour])


def _measure(context: RunContext, server: Server, case: str, behaviour: _Behaviour) -> None:
    # The slow clients get their own process, so that the normal client does not wait for Python's GIL.
    forking = multiprocessing.get_context("fork")
    all_open = forking.Event()
    slow_clients = forking.Process(target=_hold_connections, args=(server, behaviour, all_open))
    slow_clients.start()
    counts = []
    try:
        with normal_client.expect_unaffected(context, server, case):
            if not all_open.wait(60):
                raise TimeoutError(f"{case}: {CONNECTIONS} connections were not opened")
            for _ in range(behaviour.seconds * 2):
                counts.append(server.metric("connections"))
                time.sleep(0.5)
        context.expect(slow_clients.is_alive(), f"{case}: the process of the slow clients exited")
    finally:
        slow_clients.kill()
        slow_clients.join()
    held = f"at most {max(counts):.0f} connections, and {statistics.median(counts):.0f} at the median"
    is_held = max(counts) >= CONNECTIONS and statistics.median(counts) > 0.8 * CONNECTIONS
    context.expect(is_held or behaviour.may_be_shed, f"{case}: only {held}")


def _hold_connections(server: Server, behaviour: _Behaviour, all_open: Event) -> None:
    """Opens the connections, and replaces each one that the server closes."""
    # Resume TLS sessions. With full handshakes, Python could not open all connections before the first ones
    # time out.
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
            connection.sendall(behaviour.opening)
        connection.setblocking(False)
        return connection

    connections = [connect() for _ in range(CONNECTIONS)]
    all_open.set()
    while True:
        next_round = time.monotonic() + 1
        for index, connection in enumerate(connections):
            if not _is_still_open(connection, behaviour.drip):
                connection.close()
                connections[index] = connect()
        time.sleep(max(0, next_round - time.monotonic()))


def _is_still_open(connection: socket.socket, drip: bytes) -> bool:
    try:
        connection.sendall(drip)
        while connection.recv(4096):
            pass
    except (BlockingIOError, ssl.SSLWantReadError):
        return True
    except OSError:
        pass
    return False
