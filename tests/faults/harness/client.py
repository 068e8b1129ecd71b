"""An HTTP/1.1 client for loopback that never retries a request."""

import base64
import http.client
import json
import ssl
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from email.message import Message
from typing import Any
from urllib.parse import urlencode

Headers = Mapping[str, str]
Form = Mapping[str, str] | list[tuple[str, str]]

FORM = "application/x-www-form-urlencoded"
# The status that stands for a missing or incomplete response.
UNANSWERED = 0


@dataclass(frozen=True)
class Reply:
    status: int
    body: bytes
    headers: Message = field(default_factory=Message)

    def __str__(self) -> str:
        return f"{self.status or 'no reply'} {self.body[:300].decode(errors='replace')}"

    def __getitem__(self, name: str) -> Any:
        return self.json()[name]

    def json(self) -> Any:
        return json.loads(self.body)

    def ok(self) -> "Reply":
        """Returns the reply, or raises an error if its status is not 2xx."""
        if not 200 <= self.status < 300:
            raise RuntimeError(f"a request failed: {self}")
        return self


def basic(name: str, secret: str) -> dict[str, str]:
    return {"Authorization": "Basic " + base64.b64encode(f"{name}:{secret}".encode()).decode()}


def bearer(token: str) -> dict[str, str]:
    return {"Authorization": f"Bearer {token}"}


class Client:
    """Keeps one connection open, and reconnects after it is closed."""

    def __init__(self, port: int, tls: ssl.SSLContext | None = None) -> None:
        self._connection = (
            http.client.HTTPSConnection("127.0.0.1", port, timeout=60, context=tls)
            if tls
            else http.client.HTTPConnection("127.0.0.1", port, timeout=60)
        )

    def send(self, method: str, path: str, body: bytes | Iterator[bytes] | None, headers: Headers) -> Reply:
        try:
            self._connection.request(method, path, body, headers)
            response = self._connection.getresponse()
            return Reply(response.status, response.read(), response.headers)
        except (OSError, http.client.HTTPException) as cause:
            self.close()
            return Reply(UNANSWERED, repr(cause).encode())

    def get(self, path: str, headers: Headers | None = None) -> Reply:
        return self.send("GET", path, None, headers or {})

    def post(self, path: str, form: Form, headers: Headers | None = None) -> Reply:
        return self.send("POST", path, urlencode(form).encode(), {"Content-Type": FORM, **(headers or {})})

    def call(self, method: str, path: str, document: object, headers: Headers) -> Reply:
        """Sends `document` as a JSON body."""
        body = None if document is None else json.dumps(document).encode()
        return self.send(method, path, body, {"Content-Type": "application/json", **headers})

    def close(self) -> None:
        self._connection.close()
