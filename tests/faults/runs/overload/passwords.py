"""A flood of wrong passwords neither slows a well-behaved client nor takes much memory."""

import json
import subprocess
from pathlib import Path

from harness import fixtures, normal_client
from harness.context import RunContext
from harness.server import Server

PROGRAMS = ("wrk",)
USERS = 1000
# More than the 256 requests that may wait for a password hash.
CONNECTIONS = 400
SECONDS = 20


def run(context: RunContext) -> None:
    for case, addresses, refusal in (("One address", 1, "429"), ("Many addresses", 1_000_000, "503")):
        server = Server(context, case, settings={"trusted_proxies": ["127.0.0.1/32"]})
        password = {"hash": server.command("secret", "hash", stdin=fixtures.PASSWORD).strip()}
        users = [{"username": f"user{number + 1}", "password": password} for number in range(USERS)]
        server.write("users.yaml", {"users": users})
        with server, normal_client.expect_unaffected(context, server, case):
            statuses = _flood(server, addresses)
        context.report(f"{case}: the flood's replies were {statuses}")
        context.expect({"400", refusal} <= set(statuses) <= {"400", "429", "503"}, f"{case}: wrong statuses")
        if addresses == 1:
            context.expect(statuses.get("400") == 100, f"{case}: it did not get exactly 100 guesses")


def _flood(server: Server, addresses: int) -> dict[str, int]:
    """Sends wrong passwords with wrk, and returns the number of replies by status."""
    command = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{SECONDS}s", "--timeout", "30s"]
    command += ["-s", str(Path(__file__).with_suffix(".lua")), f"http://127.0.0.1:{server.port}/token"]
    command += ["--", fixtures.credentials("app")["Authorization"], str(USERS), str(addresses)]
    return dict(json.loads(subprocess.check_output(command, text=True).splitlines()[-1]))
