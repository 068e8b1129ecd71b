"""Helpers that run third-party programs."""

import os
import subprocess
from contextlib import contextmanager
from pathlib import Path

import requests

from harness.server import TIMEOUT, eventually

PROGRAMS = Path(os.environ["INTEROP_PROGRAMS"])


def environment(home, **more):
    """Returns an environment without the developer's variables, which could point to a real server."""
    return {
        "PATH": f"{PROGRAMS}:{os.defpath}",
        "HOME": str(home),
        # Go programs then trust the tests' CA.
        "SSL_CERT_FILE": os.environ["REQUESTS_CA_BUNDLE"],
        **more,
    }


def shell(script, **options):
    done = subprocess.run(["sh", "-ec", script], capture_output=True, text=True, timeout=TIMEOUT, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def status_of(url, **arguments):
    """Returns the status of a request to `url`, or None while nothing listens there."""
    try:
        return requests.get(url, timeout=TIMEOUT, **arguments).status_code
    except requests.ConnectionError:
        return None


@contextmanager
def started(command, is_ready, **options):
    """Runs a server until the block ends. pytest shows its output when a test fails."""
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, **options) as process:

        def has_started():
            assert process.poll() is None, f"{command[0]} did not start"
            return is_ready()

        try:
            eventually(has_started)
            yield
        finally:
            process.kill()
