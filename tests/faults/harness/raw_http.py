"""Sends requests byte by byte, for the cases that no HTTP library can produce."""

import http.client
import select
import socket
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial

import h2.connection
import h2.events

from harness.client import UNANSWERED, Headers, Reply


def head(path: str, headers: Headers) -> bytes:
    lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    return f"POST {path} HTTP/1.1\r\nHost: localhost\r\n{lines}\r\n".encode()


def chunked(path: str, headers: Headers, pieces: Iterable[bytes]) -> Iterator[bytes]:
    yield head(path, {**headers, "Transfer-Encoding": "chunked"})
    for piece in pieces:
        yield b"%x\r\n%s\r\n" % (len(piece), piece)
    yield b"0\r\n\r\n"


def exchange(port: int, script: Iterable[bytes | float]) -> Reply:
    """Follows `script` until the server answers. Bytes are sent, and a number is a pause in seconds."""
    with socket.create_connection(("127.0.0.1", port), timeout=90) as connection:
        with suppress(ConnectionError):
            for step in script:
                if select.select([connection], [], [], 0 if isinstance(step, bytes) else step)[0]:
                    break
                if isinstance(step, bytes):
                    connection.sendall(step)
        response = http.client.HTTPResponse(connection)
        try:
            response.begin()
            return Reply(response.status, response.read(), response.headers)
        except (OSError, http.client.HTTPException) as cause:
            return Reply(UNANSWERED, repr(cause).encode())


def exchange_http2(port: int, path: str, headers: Headers, body: bytes) -> Reply:
    """Sends a POST over HTTP/2, and stops sending once the server answers.

    curl 7 cannot be used for this: it drops a reply that arrives before the end of the request body.
    """
    peer = h2.connection.H2Connection()
    # Huffman coding a large header in Python would take longer than the server's answer.
    peer.encoder.encode = partial(peer.encoder.encode, huffman=False)  # type: ignore[method-assign]
    peer.initiate_connection()
    target = {":method": "POST", ":scheme": "http", ":authority": "localhost", ":path": path}
    peer.send_headers(1, [*target.items(), *headers.items()])
    status, text, unsent = UNANSWERED, b"", memoryview(body)
    with socket.create_connection(("127.0.0.1", port), timeout=30) as connection, suppress(ConnectionError):
        while True:
            while unsent and not status and (room := peer.local_flow_control_window(1)):
                size = min(room, peer.max_outbound_frame_size)
                peer.send_data(1, unsent[:size], end_stream=len(unsent) <= size)
                unsent = unsent[size:]
            with suppress(ConnectionError):
                connection.sendall(peer.data_to_send())
            if not (received := connection.recv(1 << 16)):
                break
            for event in peer.receive_data(received):
                if isinstance(event, h2.events.ResponseReceived):
                    status = int(dict(event.headers)[b":status"])
                elif isinstance(event, h2.events.DataReceived):
                    text += event.data
                elif isinstance(event, h2.events.StreamEnded):
                    return Reply(status, text)
                elif isinstance(event, h2.events.StreamReset | h2.events.ConnectionTerminated):
                    return Reply(UNANSWERED, repr(event).encode())
    return Reply(UNANSWERED, b"the connection was closed")
