"""A TCP proxy in front of several PostgreSQL servers, which acts like a load balancer or a DNS name."""

import select
import socket
import socketserver
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from harness import machine
from harness.postgres import Postgres


class Forwarder(socketserver.ThreadingTCPServer):
    """New connections go to `target`. Open ones stay with the server that they reached."""

    daemon_threads = True
    request_queue_size = 64

    def __init__(self, target: Postgres) -> None:
        self.target, self.port = target, machine.free_port()
        super().__init__(("127.0.0.1", self.port), _Connection)

    def url(self) -> str:
        return self.target.url().replace(f":{self.target.port}/", f":{self.port}/")


class _Connection(socketserver.BaseRequestHandler):
    server: Forwarder

    def handle(self) -> None:
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.server.target.port)) as upstream:
            other_end = {self.request: upstream, upstream: self.request}
            for end in other_end:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                for end in select.select(list(other_end), [], [])[0]:
                    if not (received := end.recv(1 << 16)):
                        return
                    other_end[end].sendall(received)


@contextmanager
def forwarding(target: Postgres) -> Iterator[Forwarder]:
    with Forwarder(target) as forwarder:
        threading.Thread(target=forwarder.serve_forever, daemon=True).start()
        try:
            yield forwarder
        finally:
            forwarder.shutdown()
