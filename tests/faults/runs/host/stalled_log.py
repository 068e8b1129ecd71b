"""While nothing reads standard error, requests are still answered and dropped log lines are counted."""

import os
import select
import time
from contextlib import closing

from harness import fixtures
from harness.client import basic
from harness.context import RunContext
from harness.server import Server

PROGRAMS = ()
REFUSALS = 10_000
MAX_SECONDS_TO_STOP = 3


def run(context: RunContext) -> None:
    server = Server(context, "server")
    os.mkfifo(server.log)
    # Open the pipe for writing too, so that `open` does not wait for a writer.
    with open(server.log, "r+b", buffering=0) as pipe:
        server.wrapper = ["sh", "-c", 'exec "$0" "$@" 2> log']
        server.log = server.folder / "log-of-start"
        with server:
            if not _send_wrong_secrets(context, server):
                return
            dropped = int(server.metric("log_lines_dropped_total"))
            log = b""
            while select.select([pipe], [], [], 1)[0]:
                log += pipe.read(1 << 20)
            written = log.count(b"invalid_client")
            context.report(f"{written} of their lines were written later, and {dropped} were dropped")
            context.expect(dropped, "control: no line was dropped")
            context.expect(written + dropped == REFUSALS, "lines were lost without being counted")
            context.expect(f"lines={dropped}".encode() in log, "the log does not say how many were dropped")

            _send_wrong_secrets(context, server)
            stopping = time.monotonic()
            code = server.stop()
            seconds = time.monotonic() - stopping
            context.report(f"With the log stalled again, it stopped in {seconds:.1f} s")
            context.expect(code == 0, "it did not end cleanly")
            context.expect(seconds < MAX_SECONDS_TO_STOP, f"it took over {MAX_SECONDS_TO_STOP} s to stop")


def _send_wrong_secrets(context: RunContext, server: Server) -> bool:
    """Sends requests that each cause a log line, and returns whether all got a 401."""
    longest = 0.0
    with closing(server.client()) as client:
        for number in range(REFUSALS):
            sent = time.monotonic()
            reply = client.post("/token", {"grant_type": "client_credentials"}, basic("jwt", "wrong"))
            longest = max(longest, time.monotonic() - sent)
            if reply.status != 401:
                context.expect(False, f"after {number} wrong secrets: {reply}")
                return False
        context.expect(fixtures.token(client, "opaque").status == 200, "the right secret got no token")
        context.expect(client.get("/healthz").status == 200, "/healthz failed")
    context.report(f"{REFUSALS} wrong secrets were refused; the longest wait was {longest * 1000:.0f} ms")
    return True
