"""After every flow, no secret is in the logs, metrics, traces, audit trail or database."""

import base64
import re
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import quote

from harness import fixtures, postgres
from harness.client import bearer
from harness.context import RunContext
from harness.server import DATABASES, Server, database
from runs.security.leak_flows import DECLARATIONS, SETTINGS, Flows

PROGRAMS = (*postgres.PROGRAMS, "pg_dump")
# A harmless text that each place must contain, which proves that the place was really read.
_MARKERS = {
    "log": b"the plugin's key is",
    "metrics": b"grantry_plugin_calls_total",
    "traces": b"grantry.request_id",
    "audit trail": b"key.rotate",
    "database files": b"app.example.com",
}


def run(context: RunContext) -> None:
    for name in DATABASES:
        with database(context, name) as cluster, _collector() as (endpoint, traces):
            settings = {"log": {"level": "trace", "format": "json"}, "traces": {"endpoint": endpoint}}
            server = Server(context, name, cluster, SETTINGS | settings, DECLARATIONS)
            flows = Flows(server)
            if cluster:
                flows.secrets[cluster.password] = "the database password"
            with server:
                flows.run_all()
                client = server.client()
                places = {
                    "metrics": client.get("/metrics", bearer(flows.variables["METRICS"])).ok().body,
                    "audit trail": client.get("/api/audit?limit=1000", flows.admin).ok().body,
                    "database files": _database_files(server),
                }
                server.stop()
            if cluster:
                # The data files may contain a long value in compressed form, so search a dump too.
                places["dump"] = subprocess.check_output(["pg_dump", cluster.url()])
                cluster.stop()
            places["database files"] += _database_files(server)
            places |= {"log": server.log.read_bytes(), "traces": b"".join(traces)}

        for place, marker in _MARKERS.items():
            context.expect(marker in places[place], f"control: {name}: the {place} lack {marker!r}")
        context.expect(
            _found(flows.secrets, flows.export.body), "control: the export's secrets were not found"
        )
        found = [
            f"{what} in the {place}" for place in places for what in _found(flows.secrets, places[place])
        ]
        megabytes = sum(map(len, places.values())) / 1e6
        context.report(
            f"{name}: {len(flows.secrets)} secrets sought in {megabytes:.1f} MB, {len(found)} found"
        )
        context.expect_none(found, f"{name}: leaks")

    header = fixtures.credentials("jwt")["Authorization"].encode()
    context.expect(_found({fixtures.SECRETS["jwt"]: ""}, header), "control: a secret in base64 was not found")


def _found(secrets: dict[str, str], place: bytes) -> list[str]:
    """Returns the description of each secret that occurs in `place`, in any encoding."""
    return [what for value, what in secrets.items() if any(form in place for form in _encodings(value))]


def _encodings(secret: str) -> set[bytes]:
    """Returns the byte strings by which a secret could appear: plain, URL-encoded, hex and base64."""
    # For a JWT, search only for the signature, since the claims are not a credential.
    text = secret.rpartition(".")[2]
    values = [text.encode()]
    if re.fullmatch(r"[\w+/-]{22,}=*", text) and len(text.rstrip("=")) % 4 != 1:
        values.append(base64.urlsafe_b64decode(text + "=="))
    forms = {quote(text, safe="").encode()}
    for value in values:
        forms |= {value, value.hex().encode(), value.hex().upper().encode()}
        # Inside a longer base64 text, the value may start at any of three offsets.
        for offset in range(3):
            whole_groups = value[offset : offset + (len(value) - offset) // 3 * 3]
            forms |= {base64.b64encode(whole_groups), base64.urlsafe_b64encode(whole_groups)}
    return forms


def _database_files(server: Server) -> bytes:
    folder = server.postgres.data if server.postgres else server.data
    files = (path.read_bytes() for path in folder.rglob("*") if path.is_file())
    return b"".join(re.sub(b"\0{16,}", b"\0", contents) for contents in files)


@contextmanager
def _collector() -> Iterator[tuple[str, list[bytes]]]:
    """Runs an OTLP collector over HTTP. Protocol Buffers store strings verbatim, so they can be searched."""
    batches: list[bytes] = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            batches.append(bytes(self.headers) + self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(200)
            self.end_headers()

        def log_message(self, format: str, *arguments: object) -> None:
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as collector:
        threading.Thread(target=collector.serve_forever).start()
        try:
            yield f"http://127.0.0.1:{collector.server_port}", batches
        finally:
            collector.shutdown()
