"""Helpers that run programs and the server binary that deploy/check.sh passes in GRANTRY_BINARY."""

import os
import re
import ssl
import subprocess
import tempfile
import unittest
import urllib.request
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

DEPLOY = Path(__file__).resolve().parent.parent
GRANTRY = Path(os.environ["GRANTRY_BINARY"])
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("GRANTRY_")}

Argument = str | Path
Variables = Mapping[str, str] | None


class TemporaryFolderTest(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))


def attempt(
    *command: Argument, cwd: Path | None = None, env: Variables = None, stdin: str = ""
) -> subprocess.CompletedProcess[str]:
    """Runs a command that may fail."""
    variables = {**ENVIRONMENT, **(env or {})}
    return subprocess.run(
        command, cwd=cwd, env=variables, input=stdin, capture_output=True, text=True, timeout=120
    )


def run(*command: Argument, cwd: Path | None = None, env: Variables = None, stdin: str = "") -> str:
    """Runs a command that must succeed, and returns its output."""
    done = attempt(*command, cwd=cwd, env=env, stdin=stdin)
    assert done.returncode == 0, f"{command}:\n{done.stdout}{done.stderr}"
    return done.stdout


@contextmanager
def serving(
    *command: Argument, cwd: Path, env: Variables = None, loopback: str = "127.0.0.1"
) -> Iterator[str]:
    """Runs a server on a free loopback port, and yields its origin."""
    variables = {**ENVIRONMENT, **(env or {}), "GRANTRY_SERVER__LISTEN": f"{loopback}:0"}
    log = cwd / "server.log"
    with (
        log.open("w") as errors,
        subprocess.Popen(
            command, cwd=cwd, env=variables, stdout=subprocess.PIPE, stderr=errors, text=True
        ) as server,
    ):
        try:
            listening = re.search(r"listening on (\S+)", server.stdout.readline())
            assert listening, log.read_text()
            yield listening[1]
        finally:
            server.terminate()


def fetch(url: str, form: str = "", headers: Variables = None, tls: ssl.SSLContext | None = None) -> str:
    opener = urllib.request.build_opener(
        urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls)
    )
    request = urllib.request.Request(url, form.encode() or None, dict(headers or {}))
    with opener.open(request, timeout=30) as reply:
        return reply.read().decode()
