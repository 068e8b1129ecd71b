"""Each limit admits a request just under it, and quickly refuses one over it with the limit's name."""

import json
import subprocess
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import repeat

from harness import fixtures, plugin, raw_http
from harness.client import FORM, UNANSWERED, Reply
from harness.context import RunContext
from harness.normal_client import MAX_MEGABYTES
from harness.server import Server

PROGRAMS = ("curl", "prlimit")
KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
# An allocation beyond this limit fails, which ends the process.
MEMORY_LIMIT = ("prlimit", f"--data={512 * MIB}")
QUICK_SECONDS = 1

_GRANT = b"grant_type=client_credentials&padding="
_CLIENT = fixtures.credentials("jwt") | {"Content-Type": FORM}
_PLUGIN_KEY = "the key of the plugin"


@dataclass(frozen=True)
class _Limit:
    """Checks one key of `server.limits`. `status` is the status of its refusals."""

    context: RunContext
    key: str
    status: int

    def admits(self, case: str, send: Callable[[], Reply], within: float = 5) -> None:
        reply = self._timed(case, send, within)
        self.context.expect(reply.status == 200, f"{self.key}, {case}: {reply}")

    def refuses(self, case: str, send: Callable[[], Reply], within: float = QUICK_SECONDS) -> Reply:
        reply = self._timed(case, send, within)
        is_named = f"server.limits.{self.key}".encode() in reply.body
        self.context.expect(reply.status == self.status and is_named, f"{self.key}, {case}: {reply}")
        return reply

    def cuts_off(self, case: str, send: Callable[[], Reply]) -> None:
        """Expects a quick refusal or a closed connection, which need not name the limit."""
        reply = self._timed(case, send, QUICK_SECONDS)
        self.context.expect(reply.status in (self.status, UNANSWERED), f"{self.key}, {case}: {reply}")

    def _timed(self, case: str, send: Callable[[], Reply], within: float) -> Reply:
        started = time.monotonic()
        reply = send()
        seconds = time.monotonic() - started
        self.context.report(f"{self.key}, {case}: {reply.status} in {seconds:.3f} s")
        self.context.expect(seconds < within, f"{self.key}, {case}: it took over {within} s")
        return reply


def run(context: RunContext) -> None:
    client = {"client_id": "plugged", "secret": {"env": "jwt"}, "grant_types": [plugin.GRANT_TYPE]}
    more = {"plugins": [plugin.declaration()], "clients": [client | {"scopes": ["read"]}]}
    server = Server(context, "server", settings={"trusted_proxies": ["127.0.0.1/32"]}, more=more)
    server.environment |= {"PLUGIN_KEY": _PLUGIN_KEY, "TMPDIR": str(context.folder)}
    server.wrapper = MEMORY_LIMIT
    with server:
        admin = fixtures.admin(server.client()) | {"Content-Type": "application/json"}
        _body(_Limit(context, "request_body", 413), server, "/token", _CLIENT, 64 * KIB, _padded_grant)
        _body(_Limit(context, "admin_body", 413), server, "/api/clients", admin, MIB, _padded_client)
        _headers(_Limit(context, "request_headers", 431), server)
        _import(_Limit(context, "import_body", 413), server, admin)
        _time_limits(context, server, admin)
        _plugin_reply(_Limit(context, "plugin_reply", 500), server)
        _failed_passwords(context, server)
        peak = server.peak_megabytes()
        context.report(f"The server's peak through all of these: {peak:.0f} MB")
        context.expect(peak < MAX_MEGABYTES, f"the peak is over {MAX_MEGABYTES} MB")
    _config_files(context)


def _padded_grant(size: int) -> bytes:
    return _GRANT.ljust(size, b"a")


def _padded_client(size: int) -> bytes:
    return b'{"grantTypes": ["client_credentials"], "generateSecret": true}'.rjust(size)


def _send_whole(server: Server, path: str, headers: dict[str, str], body: bytes) -> Reply:
    return raw_http.exchange(
        server.port, [raw_http.head(path, headers | {"Content-Length": str(len(body))}), body]
    )


def _send_length_only(server: Server, path: str, headers: dict[str, str], size: int) -> Reply:
    return raw_http.exchange(server.port, [raw_http.head(path, headers | {"Content-Length": str(size)})])


def _send_10_gib(server: Server, path: str, headers: dict[str, str]) -> Reply:
    return raw_http.exchange(
        server.port, raw_http.chunked(path, headers, repeat(b" " * 64 * KIB, 10 * 16 * KIB))
    )


def _http2(server: Server, path: str, headers: dict[str, str], body: bytes) -> Reply:
    return raw_http.exchange_http2(server.port, path, headers, body)


def _curl(server: Server, path: str, headers: dict[str, str], body: bytes) -> Reply:
    command = ["curl", "-qsS", "--noproxy", "*", "--http2-prior-knowledge", "--max-time", "30"]
    command += [option for name, value in headers.items() for option in ("-H", f"{name}:{value}")]
    command += ["--data-binary", "@-", "-w", "\n%{http_code}", f"http://127.0.0.1:{server.port}{path}"]
    done = subprocess.run(command, input=body, capture_output=True)
    text, _, status = done.stdout.rpartition(b"\n")
    return Reply(int(status), text + done.stderr)


def _body(
    limit: _Limit, server: Server, path: str, headers: dict[str, str], size: int, make: Callable[[int], bytes]
) -> None:
    limit.admits("at the limit", partial(_send_whole, server, path, headers, make(size)))
    limit.refuses("a byte over", partial(_send_whole, server, path, headers, make(size + 1)))
    limit.refuses("1 TiB declared, none sent", partial(_send_length_only, server, path, headers, 1 << 40))
    limit.refuses("10 GiB in chunks", partial(_send_10_gib, server, path, headers))
    limit.admits("HTTP/2, at the limit", partial(_http2, server, path, headers, make(size)))
    limit.admits("HTTP/2 by curl, at the limit", partial(_curl, server, path, headers, make(size)))
    far_over, declared = make(64 * MIB), headers | {"Content-Length": str(64 * MIB)}
    limit.refuses("HTTP/2, 64 MiB", partial(_http2, server, path, declared, far_over))
    limit.refuses("HTTP/2, 64 MiB undeclared", partial(_http2, server, path, headers, far_over))


def _headers(limit: _Limit, server: Server) -> None:
    def padded(send: Callable[..., Reply], size: int) -> Callable[[], Reply]:
        return partial(send, server, "/token", _CLIENT | {"X-Padding": "a" * size}, _GRANT)

    limit.admits("31.5 KiB", padded(_send_whole, 32 * KIB - 512))
    limit.refuses("33 KiB", padded(_send_whole, 33 * KIB))
    limit.refuses("64 MiB", padded(_send_whole, 64 * MIB))
    limit.admits("HTTP/2 by curl, 31.5 KiB", padded(_curl, 32 * KIB - 512))
    limit.refuses("HTTP/2, 33 KiB", padded(_http2, 33 * KIB))
    limit.refuses("HTTP/2, 60 KiB", padded(_http2, 60 * KIB))
    # Above twice the limit, the HTTP/2 layer refuses the request without naming the limit.
    limit.cuts_off("HTTP/2, 70 KiB", padded(_http2, 70 * KIB))


def _export(size: int, client_id: str) -> Iterator[bytes]:
    """Yields a MITREid Connect export of `size` bytes, whose only client comes after all the padding."""
    start = b'{"mitreid-connect-1.3": {"authenticationHolders": ['
    client = {"clientId": client_id, "secret": fixtures.SECRETS["jwt"], "grantTypes": ["client_credentials"]}
    end = b'{"id": 0}], "clients": [%s]}}' % json.dumps(client).encode()
    items, rest = divmod(size - len(start) - len(end), 64 * KIB)
    yield start
    for number in range(items):
        yield (b'{"id": %d, "padding": "' % (number + 1)).ljust(64 * KIB - 3, b"a") + b'"},'
    yield b" " * rest + end


def _import(limit: _Limit, server: Server, admin: dict[str, str]) -> None:
    document = raw_http.chunked("/api/data", admin, _export(GIB, "imported"))
    limit.admits("1 GiB in chunks", partial(raw_http.exchange, server.port, document), within=60)
    listed = server.client().get("/api/clients", admin).ok().json()
    limit.context.expect(
        any(item["clientId"] == "imported" for item in listed), "the import was not read whole"
    )
    limit.refuses(
        "a byte over declared, none sent", partial(_send_length_only, server, "/api/data", admin, GIB + 1)
    )
    limit.refuses("10 GiB in chunks", partial(_send_10_gib, server, "/api/data", admin), within=30)


def _time_limits(context: RunContext, server: Server, admin: dict[str, str]) -> None:
    def dripping(start: bytes, rest: bytes, seconds: float) -> Callable[[], Reply]:
        drips = [step for byte in rest for step in (seconds / len(rest), bytes([byte]))]
        return partial(raw_http.exchange, server.port, [start, *drips])

    def pausing(client_id: str, *pauses: float) -> Callable[[], Reply]:
        head, *pieces = raw_http.chunked("/api/data", admin, _export(KIB, client_id))
        script = [step for pair in zip(pauses, pieces, strict=False) for step in pair]
        return partial(raw_http.exchange, server.port, [head, *script, *pieces[len(pauses) :]])

    head, body = raw_http.head("/token", _CLIENT | {"Content-Length": "200"}), _padded_grant(200)
    headers, bodies = _Limit(context, "header_time", 408), _Limit(context, "body_time", 408)
    whole_head = raw_http.head("/token?", _CLIENT | {"Content-Length": str(len(_GRANT))})
    script: list[bytes | float] = [whole_head[:20], 4.5, whole_head[20:40], 4.5, whole_head[40:] + _GRANT]
    cases: list[Callable[[], object]] = [
        partial(headers.admits, "9 s", partial(raw_http.exchange, server.port, script), 10),
        partial(headers.refuses, "100 s", dripping(head[:20], head[20:], 100), 10 + QUICK_SECONDS),
        partial(bodies.admits, "28 s", dripping(head + body[:-28], body[-28:], 28), 30),
        partial(bodies.refuses, "300 s", dripping(head, body, 300), 30 + QUICK_SECONDS),
        partial(bodies.admits, "an import, silent for 28 s and 5 s", pausing("slow", 28, 5), 36),
        partial(
            bodies.refuses, "an import, silent for 300 s", pausing("stalled", 0, 300), 30 + QUICK_SECONDS
        ),
    ]
    with ThreadPoolExecutor(len(cases)) as pool:
        list(pool.map(lambda case: case(), cases))


def _plugin_reply(limit: _Limit, server: Server) -> None:
    def send(padding: int) -> Reply:
        form = {"grant_type": plugin.GRANT_TYPE, "key": _PLUGIN_KEY, "padding": str(padding)}
        form |= {"client_id": "plugged", "client_secret": fixtures.SECRETS["jwt"]}
        reply = server.client().post("/token", form)
        # The caller sees only a server error. The operator finds the limit in the log, by the request id.
        logged = server.log.read_bytes().splitlines() if reply.status != 200 else []
        request_id = reply.headers["X-Request-Id"].encode()
        return Reply(reply.status, b"".join(line for line in logged if request_id in line))

    limit.admits("1 MiB less 1 KiB", partial(send, MIB - KIB))
    limit.refuses("1 MiB and 1 KiB", partial(send, MIB + KIB))
    limit.refuses("16 MiB", partial(send, 16 * MIB))
    limit.admits("a small one afterwards", partial(send, 0))


def _failed_passwords(context: RunContext, server: Server) -> None:
    def attempt(address: int, username: str = "alice", password: str = fixtures.PASSWORD) -> Reply:
        headers = {"X-Forwarded-For": f"192.0.2.{address}"}
        return fixtures.sign_in(server.client(), username, password, headers=headers)

    def guess(guesses: list[tuple[int, str]], status: int) -> None:
        with ThreadPoolExecutor(50) as pool:
            statuses = {
                reply.status for reply in pool.map(lambda pair: attempt(pair[0], pair[1], "wrong"), guesses)
            }
        context.expect(statuses == {status}, f"{len(guesses)} wrong passwords got {statuses}, not {status}")

    def expect_throttle(limit: _Limit, case: str, address: int) -> None:
        reply = limit.refuses(case, partial(attempt, address))
        context.expect(0 < int(reply.headers.get("Retry-After", 0)) <= 900, f"{limit.key}: no Retry-After")

    limit = _Limit(context, "failed_passwords_per_address", 429)
    guess([(1, f"user{number}") for number in range(99)], 400)
    limit.admits("the right one after 99", partial(attempt, 1))
    guess([(1, "another")], 400)
    guess([(1, f"user{number}") for number in range(1000)], 429)
    expect_throttle(limit, "the right one after 1,100", 1)

    limit = _Limit(context, "failed_passwords", 429)
    guess([(2, "alice")] * 9, 400)
    limit.admits("the right one after 9", partial(attempt, 2))
    guess([(3, "alice")] * 10, 400)
    guess([(3, "alice")] * 1000, 429)
    expect_throttle(limit, "the right one after 1,010", 3)
    guess([(address, "alice") for address in range(100, 200)], 400)
    limit.admits(
        "the right one after 100 addresses have failed", partial(attempt, 4), within=3 + QUICK_SECONDS
    )


def _aliases(nodes: int, times: int) -> bytes:
    """Returns YAML with a list of `nodes` items and `times` aliases of that list."""
    return b"x-list: &a [%s]\nx-aliases: [%s]\n" % (b"0," * nodes, b"*a," * times)


def _config_files(context: RunContext) -> None:
    server = Server(context, "files")
    path = server.folder / "config/large.yaml"

    def check() -> Reply:
        """Runs `grantry check`. The reply's status is 200 for success, and otherwise the exit code."""
        command = [*MEMORY_LIMIT, str(server.binary), "check"]
        done = subprocess.run(command, cwd=server.folder, env={}, capture_output=True, timeout=60)
        lines = (done.stdout + done.stderr).splitlines()
        return Reply(done.returncode or 200, b" ".join(line for line in lines if b"warning" not in line))

    limit = _Limit(context, "config_file", 1)
    path.write_bytes(b"x-lines:\n" + (b"- " + b"a" * 1021 + b"\n") * (64 * KIB - 1))
    limit.admits("64 MiB less 1 KiB", check, within=20)
    with path.open("ab") as file:
        file.truncate(16 * GIB)
    limit.refuses("16 GiB", check)

    limit = _Limit(context, "yaml_nodes", 1)
    path.write_bytes(_aliases(1000, 105))
    limit.admits("96 times its own", check)
    path.write_bytes(_aliases(1000, 5000))
    limit.refuses("833 times its own", check)
    path.write_bytes(_aliases(110_000, 89))
    limit.admits("9.9 million", check)
    path.write_bytes(_aliases(110_000, 95))
    limit.refuses("10.6 million, 96 times its own", check)
    levels = (f"x-{level + 1}: &a{level + 1} [{f'*a{level},' * 10}]\n" for level in range(30))
    path.write_text("x-0: &a0 0\n" + "".join(levels))
    limit.refuses("10^30", check)
