"""Runs the load generator wrk, and parses its result."""

import json
import os
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlencode

from harness.client import FORM, Form, Headers
from support import cores
from support.server import Server

CONNECTIONS = 64

_SCRIPTS = Path(__file__).resolve().parent.parent / "wrk"


@dataclass(frozen=True)
class Load:
    """A Lua script, and the strings of each file that it reads. A load may be usable for only one run."""

    script: str
    inputs: Sequence[Sequence[str]]
    # Called once wrk has been started.
    meanwhile: Callable[[], None] = lambda: None


@dataclass(frozen=True)
class Run:
    rate: float
    p99_ms: float
    resident_bytes: int


def request(server: Server, path: str, headers: Headers, form: Form | None = None) -> str:
    """Returns the text of a GET, or of a POST if `form` is given."""
    lines = [f"{'GET' if form is None else 'POST'} {path} HTTP/1.1", f"Host: 127.0.0.1:{server.port}"]
    lines += [f"{name}: {value}" for name, value in headers.items()]
    body = urlencode(form or {})
    if form is not None:
        # The length comes last, where the scripts look for it.
        lines += [f"Content-Type: {FORM}", f"Content-Length: {len(body)}"]
    return "\r\n".join([*lines, "", body])


def run(server: Server, load: Load, seconds: int, connections: int = CONNECTIONS) -> Run:
    command = ["taskset", "-c", str(cores.LOAD), "wrk", "-t1", f"-c{connections}", f"-d{seconds}s"]
    command += ["--timeout", "30s", "-s", str(_SCRIPTS / load.script), server.origin, "--"]
    environment = {"PATH": os.environ["PATH"], "LUA_PATH": str(_SCRIPTS / "?.lua")}
    with tempfile.TemporaryDirectory() as folder:
        for number, strings in enumerate(load.inputs):
            file = Path(folder, str(number))
            file.write_text("".join(f"{text}\0" for text in strings))
            command.append(str(file))
        with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
            load.meanwhile()
            output, _ = process.communicate()
    summary = {} if process.returncode else json.loads(output.splitlines()[-1])
    if not summary.get("completed") or summary["errors"]:
        raise RuntimeError(f"{server.name} did not answer every request well:\n{output}")
    rate = summary["completed"] / summary["microseconds"] * 1e6
    return Run(rate, summary["p99_microseconds"] / 1e3, server.resident_bytes())
